## The C++ client library. Included by the top Makefile.am.

pkginclude_HEADERS = client/cpp/include/memlink/client.h client/cpp/include/memlink/commands.h \
  client/cpp/include/memlink/list.h client/cpp/include/memlink/result.h \
  client/cpp/include/memlink/worker.h

# The project's own programs link this in, and so run wherever they are installed.
noinst_LTLIBRARIES += libclient.la
nodist_libclient_la_SOURCES = joined/client/cpp.cc
libclient_la_LIBADD = $(FMT_LIBS) $(OPENSSL_LIBS)

lib_LTLIBRARIES = libmemlink-client.la
libmemlink_client_la_SOURCES =
# Never made: it has libtool link as C++.
nodist_EXTRA_libmemlink_client_la_SOURCES = client/cpp/none.cc
libmemlink_client_la_LIBADD = libclient.la libcommon.la
# It stays loaded, as a name look-up's thread may outlive its client.
libmemlink_client_la_LDFLAGS = -version-info 4:0:3 -Wl,--gc-sections -Wl,-z,nodelete \
  -Wl,--version-script=$(srcdir)/client/cpp/exports.map
EXTRA_libmemlink_client_la_DEPENDENCIES = client/cpp/exports.map

pkgconfigdir = $(libdir)/pkgconfig
pkgconfig_DATA = memlink-client.pc
memlink-client.pc: client/cpp/memlink-client.pc.in Makefile
	$(AM_V_GEN)sed -e 's|@prefix[@]|$(prefix)|' -e 's|@libdir[@]|$(libdir)|' \
	  -e 's|@includedir[@]|$(includedir)|' -e 's|@VERSION[@]|$(VERSION)|' \
	  $(srcdir)/client/cpp/memlink-client.pc.in > $@
CLEANFILES += memlink-client.pc
EXTRA_DIST += $(call files_in,client/cpp tests/client) client/cpp/exports.map client/cpp/memlink-client.pc.in

if !FUZZERS
# Runs the cases that all clients share, for tests/e2e/support/drivers.py.
check_PROGRAMS += tests/client_driver
tests_client_driver_SOURCES = tests/support/client_driver.cc
tests_client_driver_LDADD = libmemlink-client.la
tests_client_driver_LDFLAGS = -no-install

if HAVE_GTEST
# tests/e2e/clients/test_cpp_client.py runs it. It links the shared library, and so checks what is exported.
check_PROGRAMS += tests/client_tests
nodist_tests_client_tests_SOURCES = joined/tests/client.cc
tests_client_tests_CXXFLAGS = $(TEST_CXXFLAGS)
tests_client_tests_LDADD = libmemlink-client.la $(GTEST_LIBS)
tests_client_tests_LDFLAGS = -no-install
endif
endif
