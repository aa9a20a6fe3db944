## `make check`. Included by the top Makefile.am.

TESTS =
check_PROGRAMS =
TEST_EXTENSIONS = .sh
SH_LOG_COMPILER = bash
AM_TESTS_ENVIRONMENT = export MEMLINK_BUILD_DIR='$(abs_builddir)' PYTHON='$(PYTHON)' \
  MEMLINK_SANITIZERS='$(SANITIZERS)' MEMLINK_MEMCACHED_PREFIX='$(MEMCACHED_PREFIX)';

TEST_CXXFLAGS = $(COMMON_CXXFLAGS) $(GTEST_CFLAGS) -Wno-invalid-offsetof

if HAVE_GTEST
check_PROGRAMS += tests/unit_tests
TESTS += tests/unit_tests
tests_unit_tests_SOURCES = \
  tests/support/list_fixture.h tests/support/random.h tests/support/scarce_memory.h \
  tests/support/simulated_disk.cc tests/support/simulated_disk.h \
  tests/support/test_database.cc tests/support/test_database.h \
  tests/common/rw_lock_test.cc \
  tests/engine/cache/cache_test.cc \
  tests/engine/list/cost_test.cc \
  tests/engine/list/fingerprint_table_test.cc \
  tests/engine/list/mask_scan_test.cc \
  tests/engine/list/model_test.cc \
  tests/engine/list/pool_test.cc \
  tests/engine/persist/recovery_test.cc \
  tests/engine/store_test.cc
tests_unit_tests_CXXFLAGS = $(TEST_CXXFLAGS)
tests_unit_tests_LDADD = libengine.la libprotocol.la libcommon.la $(GTEST_LIBS)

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
EXTRA_DIST += tests/e2e.sh tests/e2e
