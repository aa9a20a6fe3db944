## memlinkd. Included by the top Makefile.am.

bin_PROGRAMS += memlinkd
noinst_LTLIBRARIES += libhost.la

libhost_la_SOURCES = \
  host/acceptor.cc host/acceptor.h host/binary_protocol.cc host/binary_protocol.h \
  host/buffer_pool.cc host/buffer_pool.h host/connection.cc host/connection.h \
  host/connection_limits.cc host/connection_table.cc host/connection_table.h \
  host/extended_options.cc host/extended_options.h host/host.cc host/host.h host/items.cc \
  host/items.h host/latencies.cc host/latencies.h host/listeners.cc host/listeners.h \
  host/login.cc host/login.h host/metrics.cc host/metrics.h host/metrics_server.cc \
  host/metrics_server.h host/modules.cc host/modules.h host/options.cc host/options.h \
  host/passwords.cc host/passwords.h host/process.cc host/process.h host/stats.cc host/stats.h \
  host/text_protocol.cc host/text_protocol.h host/timed_protocol.cc host/timed_protocol.h \
  host/tls_context.cc host/tls_context.h host/transport.cc host/transport.h host/worker.cc \
  host/worker.h
libhost_la_LIBADD = $(EVENT_LIBS) $(OPENSSL_LIBS) -ldl
memlinkd_SOURCES = host/main.cc
memlinkd_LDADD = libhost.la libcommon.la
