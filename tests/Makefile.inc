## `make check`. Included by the top Makefile.am.

TESTS =
check_PROGRAMS =
TEST_EXTENSIONS = .sh
SH_LOG_COMPILER = bash
AM_TESTS_ENVIRONMENT = export MEMLINK_BUILD_DIR='$(abs_builddir)' PYTHON='$(PYTHON)' \
  MEMLINK_SANITIZERS='$(SANITIZERS)' MEMLINK_MEMCACHED_PREFIX='$(MEMCACHED_PREFIX)';

TEST_CXXFLAGS = $(COMMON_CXXFLAGS) $(GTEST_CFLAGS) -Wno-invalid-offsetof

TEST_LIBS = tests/libsupport.la libengine.la libprotocol.la libcommon.la

check_LTLIBRARIES = tests/libsupport.la
tests_libsupport_la_SOURCES = \
  tests/support/list_fixture.h tests/support/random.h tests/support/scarce_memory.h \
  tests/support/simulated_cold_disk.h \
  tests/support/simulated_disk.cc tests/support/simulated_disk.h \
  tests/support/test_database.cc tests/support/test_database.h \
  tests/support/test_link.cc tests/support/test_link.h

if FUZZERS
check_PROGRAMS += tests/fuzz_text tests/fuzz_binary tests/fuzz_resp tests/fuzz_settings \
  tests/fuzz_binlog tests/fuzz_dump tests/fuzz_sync tests/fuzz_cluster
TESTS += tests/fuzz.sh
FUZZ_LIBS = $(TEST_LIBS) $(FUZZER_RUNTIME)
protocol_fuzzer = tests/fuzz/protocol_fuzzer.cc engine/entry_point.cc protocol_ext/entry_point.cc

tests_fuzz_text_SOURCES = $(protocol_fuzzer)
nodist_tests_fuzz_text_SOURCES = build_description.cc
tests_fuzz_text_CPPFLAGS = $(AM_CPPFLAGS) -DFRAMING=kText
tests_fuzz_text_LDADD = libhost.la $(FUZZ_LIBS)
tests_fuzz_binary_SOURCES = $(protocol_fuzzer)
nodist_tests_fuzz_binary_SOURCES = build_description.cc
tests_fuzz_binary_CPPFLAGS = $(AM_CPPFLAGS) -DFRAMING=kBinary
tests_fuzz_binary_LDADD = libhost.la $(FUZZ_LIBS)
tests_fuzz_resp_SOURCES = $(protocol_fuzzer)
nodist_tests_fuzz_resp_SOURCES = build_description.cc
tests_fuzz_resp_CPPFLAGS = $(AM_CPPFLAGS) -DFRAMING=kResp
tests_fuzz_resp_LDADD = libhost.la $(FUZZ_LIBS)
tests_fuzz_settings_SOURCES = tests/fuzz/settings_fuzzer.cc tests/fuzz/fuzz.h
tests_fuzz_settings_LDADD = $(FUZZ_LIBS)
tests_fuzz_binlog_SOURCES = tests/fuzz/binlog_fuzzer.cc tests/fuzz/file_fuzzer.h
tests_fuzz_binlog_LDADD = $(FUZZ_LIBS)
tests_fuzz_dump_SOURCES = tests/fuzz/dump_fuzzer.cc
tests_fuzz_dump_LDADD = $(FUZZ_LIBS)
tests_fuzz_sync_SOURCES = tests/fuzz/sync_fuzzer.cc
tests_fuzz_sync_LDADD = $(FUZZ_LIBS)
tests_fuzz_cluster_SOURCES = tests/fuzz/cluster_fuzzer.cc
tests_fuzz_cluster_LDADD = $(FUZZ_LIBS)
else

# -rpath makes libtool build a shared library though it is not installed.
check_LTLIBRARIES += tests/faulty_sync.la
tests_faulty_sync_la_SOURCES = tests/support/faulty_sync.cc
tests_faulty_sync_la_CXXFLAGS =
tests_faulty_sync_la_LDFLAGS = -module -avoid-version -rpath /nowhere
check_LTLIBRARIES += tests/stepped_clock.la
tests_stepped_clock_la_SOURCES = tests/support/stepped_clock.cc
tests_stepped_clock_la_CXXFLAGS =
tests_stepped_clock_la_LDFLAGS = $(tests_faulty_sync_la_LDFLAGS)
check_LTLIBRARIES += tests/hesitant_engine.la
tests_hesitant_engine_la_SOURCES = tests/support/hesitant_engine.cc
tests_hesitant_engine_la_LDFLAGS = $(tests_faulty_sync_la_LDFLAGS)
check_LTLIBRARIES += tests/faulty_names.la
tests_faulty_names_la_SOURCES = tests/support/faulty_names.cc
tests_faulty_names_la_CXXFLAGS =
tests_faulty_names_la_LDFLAGS = $(tests_faulty_sync_la_LDFLAGS)

if HAVE_GTEST
check_PROGRAMS += tests/unit_tests
TESTS += tests/unit_tests
nodist_tests_unit_tests_SOURCES = joined/tests/base.cc joined/tests/engine/base.cc \
  joined/tests/engine/cache.cc joined/tests/engine/list.cc joined/tests/engine/persist.cc \
  joined/tests/engine/replication.cc joined/tests/engine/service.cc joined/tests/engine/store.cc \
  joined/tests/protocol_ext.cc joined/tests/tools.cc joined/tests/tools/cluster.cc \
  joined/tests/wire.cc
tests_unit_tests_CXXFLAGS = $(TEST_CXXFLAGS)
tests_unit_tests_LDADD = libcheck.la libcluster.la $(TEST_LIBS) $(GTEST_LIBS)

check_PROGRAMS += tests/cluster_simulation
TESTS += tests/cluster_simulation
nodist_tests_cluster_simulation_SOURCES = joined/tests/simulation.cc
tests_cluster_simulation_CXXFLAGS = $(TEST_CXXFLAGS)
tests_cluster_simulation_LDADD = libcluster.la libcommon.la $(GTEST_LIBS)

# A program of its own, as it replaces `new`.
check_PROGRAMS += tests/heap_failure_test
TESTS += tests/heap_failure_test
tests_heap_failure_test_SOURCES = tests/engine/store/heap_failure_test.cc
tests_heap_failure_test_CXXFLAGS = $(TEST_CXXFLAGS)
tests_heap_failure_test_LDADD = $(TEST_LIBS) $(GTEST_LIBS)

if WITH_MEMCACHED
check_PROGRAMS += tests/abi_test
TESTS += tests/abi_test
tests_abi_test_SOURCES = tests/abi/abi_test.cc
tests_abi_test_CXXFLAGS = $(TEST_CXXFLAGS) -isystem $(MEMCACHED_PREFIX)/include
tests_abi_test_LDADD = $(GTEST_LIBS)
endif
else
check-local:
	@echo 'The unit tests need GoogleTest (libgtest-dev). Install it and configure again.' >&2; false
endif

TESTS += tests/e2e.sh
e2e-programs: $(check_LTLIBRARIES) tests/client_driver tests/client_tests
endif

EXTRA_DIST += tests/e2e.sh tests/e2e tests/fixtures tests/fuzz.sh tests/fuzz/make_seeds.py \
  $(call files_in,tests/base tests/engine/* tests/protocol_ext tests/simulation tests/tools \
    tests/tools/cluster tests/wire)
