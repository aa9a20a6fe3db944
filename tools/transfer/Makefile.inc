## `memlink import` and `memlink export`. Included by the top Makefile.am.

noinst_LTLIBRARIES += libtransfer.la
nodist_libtransfer_la_SOURCES = joined/tools/transfer.cc
libtransfer_la_CPPFLAGS = $(AM_CPPFLAGS) $(HIREDIS_CFLAGS) $(JSON_CFLAGS)
libtransfer_la_LIBADD = $(FMT_LIBS) $(HIREDIS_LIBS) $(OPENSSL_LIBS)
EXTRA_DIST += $(call files_in,tools/transfer)
