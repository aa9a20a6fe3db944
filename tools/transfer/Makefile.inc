## `memlink import` and `memlink export`. Included by the top Makefile.am.

noinst_LTLIBRARIES += libtransfer.la
nodist_libtransfer_la_SOURCES = joined/tools/transfer.cc
libtransfer_la_CPPFLAGS = $(AM_CPPFLAGS) $(JSON_CFLAGS)
libtransfer_la_LIBADD = $(FMT_LIBS) $(OPENSSL_LIBS)
EXTRA_DIST += $(call files_in,tools/transfer)
