# MEMLINK_TRY_LTO: adds link-time optimization to CXXFLAGS if the toolchain can do it.
AC_DEFUN([MEMLINK_TRY_LTO], [
  AC_MSG_CHECKING([whether $CXX optimizes at link time])
  memlink_plain_flags=$CXXFLAGS
  CXXFLAGS="$CXXFLAGS -flto=auto"
  AC_LINK_IFELSE([AC_LANG_PROGRAM()], [AC_MSG_RESULT([yes])],
    [AC_MSG_RESULT([no]); CXXFLAGS=$memlink_plain_flags])
])
