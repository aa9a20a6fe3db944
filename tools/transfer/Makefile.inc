## `memlink import` and `memlink export`. Included by the top Makefile.am.

noinst_LTLIBRARIES += libtransfer.la
libtransfer_la_SOURCES = tools/transfer/json_text.cc tools/transfer/json_text.h
libtransfer_la_LIBADD = $(FMT_LIBS) $(OPENSSL_LIBS)
