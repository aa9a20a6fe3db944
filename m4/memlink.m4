dnl MemLink's own configure checks.

dnl Selects C++20, or stops.
AC_DEFUN([MEMLINK_CXX20], [
  CXX="$CXX -std=c++20"
  AC_MSG_CHECKING([whether $CXX has the C++20 that MemLink needs])
  AC_COMPILE_IFELSE([AC_LANG_PROGRAM([[
      #include <charconv>
      #include <span>
      enum class Kind { kOne };
      using enum Kind;
    ]], [[
      double number;
      std::from_chars("1", "1", number);
    ]])],
    [AC_MSG_RESULT([yes])],
    [AC_MSG_RESULT([no])
     AC_MSG_ERROR([a C++20 compiler is needed, such as GCC 11 or later])])
])

dnl --enable-werror, --enable-pch and --enable-sanitizers. With Clang's fuzzer-no-link among the
dnl sanitizers, `make check` runs the fuzzers in place of the tests.
AC_DEFUN([MEMLINK_CHECKS], [
  AC_ARG_ENABLE([werror], [AS_HELP_STRING([--enable-werror], [make warnings in the source errors])])
  AS_IF([test "$enable_werror" = yes], [AC_SUBST([WERROR], [-Werror])])
  AC_ARG_ENABLE([pch], [AS_HELP_STRING([--enable-pch], [build faster, with a precompiled header])])
  AM_CONDITIONAL([PCH], [test "$enable_pch" = yes])
  AC_ARG_ENABLE([sanitizers],
    [AS_HELP_STRING([--enable-sanitizers=LIST], [build with address,undefined or with thread])])
  AM_CONDITIONAL([FUZZERS], [echo "$enable_sanitizers" | grep -q fuzzer-no-link])
  AC_SUBST([FUZZER_RUNTIME], [-fsanitize=fuzzer])
  AS_IF([test -n "$enable_sanitizers" && test "$enable_sanitizers" != no], [
    AC_SUBST([SANITIZERS], ["$enable_sanitizers"])
    AC_SUBST([SANITIZER_FLAGS],
      ["-fsanitize=$enable_sanitizers -fno-sanitize-recover=all -fno-omit-frame-pointer"])
  ])
])

dnl --with-memcached=PREFIX.
AC_DEFUN([MEMLINK_WITH_MEMCACHED], [
  AC_ARG_WITH([memcached],
    [AS_HELP_STRING([--with-memcached=PREFIX],
      [test against the headers and programs of memcached's engine branch, installed there])],
    [], [with_memcached=no])
  AS_IF([test "$with_memcached" != no], [
    AS_IF([test ! -f "$with_memcached/include/memcached/engine.h"],
      [AC_MSG_ERROR([there is no $with_memcached/include/memcached/engine.h; --with-memcached needs the prefix of an installed engine-pu build])])
    AC_SUBST([MEMCACHED_PREFIX], [$(cd "$with_memcached" && pwd)])
  ])
  AM_CONDITIONAL([WITH_MEMCACHED], [test "$with_memcached" != no])
])

# MEMLINK_WITH_ROCKSDB: builds memlink_cold.so if RocksDB is there, unless told otherwise.
AC_DEFUN([MEMLINK_WITH_ROCKSDB], [
  AC_ARG_WITH([rocksdb],
    [AS_HELP_STRING([--without-rocksdb], [leave out the cold store, which cold_dir needs])],
    [], [with_rocksdb=check])
  AS_IF([test "$with_rocksdb" != no], [
    PKG_CHECK_MODULES([ROCKSDB], [rocksdb >= 7.8], [with_rocksdb=yes], [
      AS_IF([test "$with_rocksdb" = yes], [AC_MSG_ERROR([--with-rocksdb needs librocksdb-dev])])
      AC_MSG_WARN([RocksDB (librocksdb-dev) is missing, so this build will refuse cold_dir])
    ])
  ])
  AM_CONDITIONAL([WITH_ROCKSDB], [test "$with_rocksdb" = yes])
])

# MEMLINK_TRY_LTO: adds link-time optimization to CXXFLAGS if the compiler is a GCC that can do it.
# At link time GCC 12 gives these two warnings wrongly, for fmt and std::optional.
AC_DEFUN([MEMLINK_TRY_LTO], [
  AC_MSG_CHECKING([whether to optimize at link time])
  memlink_flags=$CXXFLAGS
  CXXFLAGS="$memlink_flags -flto=auto -Wno-stringop-overflow -Wno-maybe-uninitialized -Werror"
  AC_LINK_IFELSE([AC_LANG_PROGRAM()],
    [AC_MSG_RESULT([yes]); CXXFLAGS=${CXXFLAGS% -Werror}
     memlink_link_flags=-Wc,-Wno-stringop-overflow,-Wno-maybe-uninitialized],
    [AC_MSG_RESULT([no]); CXXFLAGS=$memlink_flags])
  dnl libtool drops -W flags when it links a library, unless they come in a form that only it reads.
  AC_CONFIG_COMMANDS_PRE([LDFLAGS="$LDFLAGS $memlink_link_flags"])
])
