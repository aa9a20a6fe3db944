## `memlink import` and `memlink export`. Included by the top Makefile.am.

libcommon_la_SOURCES += common/utf8.h

noinst_LTLIBRARIES += libtransfer.la
libtransfer_la_SOURCES = \
  tools/transfer/console.cc tools/transfer/console.h tools/transfer/export_format.cc \
  tools/transfer/export_format.h tools/transfer/exporter.cc tools/transfer/exporter.h \
  tools/transfer/import_plan.cc tools/transfer/import_plan.h tools/transfer/import_writer.cc \
  tools/transfer/import_writer.h tools/transfer/json_line.cc tools/transfer/json_line.h \
  tools/transfer/json_text.cc tools/transfer/json_text.h tools/transfer/link.cc \
  tools/transfer/link.h \
  tools/transfer/list_data.cc tools/transfer/list_data.h tools/transfer/list_digest.cc \
  tools/transfer/list_digest.h tools/transfer/options.h tools/transfer/spool.cc \
  tools/transfer/spool.h tools/transfer/table_cells.cc tools/transfer/table_cells.h \
  tools/transfer/table_layout.cc tools/transfer/table_layout.h tools/transfer/table_reader.cc \
  tools/transfer/table_reader.h tools/transfer/table_record.cc tools/transfer/table_record.h \
  tools/transfer/text_input.cc tools/transfer/text_input.h tools/transfer/transfer.cc \
  tools/transfer/transfer.h
# A program also needs libclient.la and libcommon.la.
libtransfer_la_CPPFLAGS = $(AM_CPPFLAGS) $(JSON_CFLAGS)
libtransfer_la_LIBADD = $(FMT_LIBS) $(OPENSSL_LIBS)
