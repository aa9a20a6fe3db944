AC_PREREQ([2.69])
AC_INIT([MemLink], [0.1.0], [], [memlink])
AC_CONFIG_SRCDIR([engine/store/store.cc])
AC_CONFIG_AUX_DIR([build-aux])
AC_CONFIG_MACRO_DIR([m4])
AM_INIT_AUTOMAKE([1.16 foreign subdir-objects no-define tar-ustar -Wall -Wno-portability])
AM_SILENT_RULES([yes])

flags_given=${CXXFLAGS+yes}
: "${CXXFLAGS=-O3 -g}"
AC_PROG_CXX
AC_LANG([C++])
AM_PROG_AR
LT_INIT([disable-static])
MEMLINK_CXX20
AS_IF([test -z "$flags_given"], [MEMLINK_TRY_LTO])

PKG_CHECK_MODULES([CLI11], [CLI11 >= 2.1])
PKG_CHECK_MODULES([CURL], [libcurl >= 7.68])
PKG_CHECK_MODULES([EDIT], [libedit >= 3.1])
PKG_CHECK_MODULES([EVENT], [libevent_core >= 2.1])
PKG_CHECK_MODULES([FMT], [fmt >= 9])
PKG_CHECK_MODULES([HIREDIS], [hiredis >= 0.14])
PKG_CHECK_MODULES([HWY], [libhwy >= 1.0])
PKG_CHECK_MODULES([JSON], [nlohmann_json >= 3.10])
PKG_CHECK_MODULES([OPENSSL], [openssl >= 3.0])
PKG_CHECK_MODULES([XXHASH], [libxxhash >= 0.8])
PKG_CHECK_MODULES([GTEST], [gtest_main], [have_gtest=yes], [have_gtest=no])
AM_CONDITIONAL([HAVE_GTEST], [test "$have_gtest" = yes])

AC_ARG_VAR([PYTHON], [a Python 3 that has pytest, for the end-to-end tests])
AC_PATH_PROG([PYTHON], [python3], [python3], [/usr/bin$PATH_SEPARATOR$PATH])

MEMLINK_CHECKS
MEMLINK_WITH_MEMCACHED
MEMLINK_WITH_ROCKSDB

AC_CONFIG_FILES([Makefile])
AC_OUTPUT
