ACLOCAL_AMFLAGS = -I m4

AM_CPPFLAGS = -I$(top_srcdir) $(EVENT_CFLAGS) $(FMT_CFLAGS) $(HWY_CFLAGS) $(XXHASH_CFLAGS) \
  $(CLI11_CFLAGS) $(OPENSSL_CFLAGS) $(ROCKSDB_CFLAGS) -DMEMLINK_MODULE_DIR='"$(pkglibdir)"'
CODE_FLAGS = -pthread -fvisibility=hidden -fvisibility-inlines-hidden -fno-plt $(SANITIZER_FLAGS)
COMMON_CXXFLAGS = $(CODE_FLAGS)
# Entries and items keep their key after their last member, which takes offsetof.
AM_CXXFLAGS = $(COMMON_CXXFLAGS) -Wall -Wextra -Wno-invalid-offsetof $(WERROR)
# The modules stay loaded, as their threads' storage has destructors.
MODULE_LDFLAGS = -module -avoid-version -shared -Wl,-z,nodelete

bin_PROGRAMS = memlink-check
pkglib_LTLIBRARIES = memlink_engine.la memlink_protocol.la
noinst_LTLIBRARIES = libcommon.la libengine.la libprotocol.la libcheck.la

# A folder's sources are compiled as one file, joined/FOLDER.cc, which takes far less time and lets
# the compiler inline across them. So a name in an anonymous namespace must be unique in its folder.
# These files are left out, and are named where they are needed:
unjoined = %/main.cc %/entry_point.cc %/mask_scan.cc %/heap_failure_test.cc
files_in = $(sort $(foreach folder,$(1),$(wildcard $(srcdir)/$(folder)/*.cc $(srcdir)/$(folder)/*.h)))
# The file changes only when the list does.
joined/%.cc: FORCE
	@$(MKDIR_P) $(@D) && printf '#include "%s"\n' $(patsubst $(srcdir)/%,%, \
	  $(filter-out $(unjoined) %.h,$(call files_in,$*))) > $@.new && \
	  if cmp -s $@.new $@; then rm $@.new; else mv $@.new $@; fi
FORCE:
.PHONY: bench bench-programs e2e-programs
.PRECIOUS: joined/%.cc
distclean-local:
	rm -rf joined

module_folders = base net wire include/memlink protocol_ext engine engine/*

nodist_libcommon_la_SOURCES = joined/base.cc joined/net.cc joined/wire.cc
libcommon_la_LIBADD = $(FMT_LIBS) $(OPENSSL_LIBS)

libengine_la_SOURCES = engine/list/mask_scan.cc
nodist_libengine_la_SOURCES = joined/engine/base.cc joined/engine/cache.cc \
  joined/engine/cluster.cc joined/engine/list.cc joined/engine/persist.cc \
  joined/engine/replication.cc joined/engine/service.cc joined/engine/store.cc
libengine_la_LIBADD = $(HWY_LIBS) $(EVENT_LIBS) $(OPENSSL_LIBS) -ldl

nodist_libprotocol_la_SOURCES = joined/protocol_ext.cc
libprotocol_la_LIBADD = $(OPENSSL_LIBS)

memlink_engine_la_SOURCES = engine/entry_point.cc
nodist_memlink_engine_la_SOURCES = build_description.cc
memlink_engine_la_LIBADD = libengine.la libcommon.la
memlink_engine_la_LDFLAGS = $(MODULE_LDFLAGS) -Wl,--version-script=$(srcdir)/engine/exports.map

memlink_protocol_la_SOURCES = protocol_ext/entry_point.cc
nodist_memlink_protocol_la_SOURCES = build_description.cc
memlink_protocol_la_LIBADD = libprotocol.la libcommon.la
memlink_protocol_la_LDFLAGS = $(MODULE_LDFLAGS) \
  -Wl,--version-script=$(srcdir)/protocol_ext/exports.map

if WITH_ROCKSDB
pkglib_LTLIBRARIES += memlink_cold.la
memlink_cold_la_SOURCES = engine/cold_module/entry_point.cc
nodist_memlink_cold_la_SOURCES = build_description.cc
memlink_cold_la_LIBADD = libcommon.la $(ROCKSDB_LIBS)
memlink_cold_la_LDFLAGS = $(MODULE_LDFLAGS) \
  -Wl,--version-script=$(srcdir)/engine/cold_module/exports.map
endif

nodist_libcheck_la_SOURCES = joined/tools/check.cc
memlink_check_SOURCES = tools/check/main.cc
memlink_check_LDADD = libcheck.la libengine.la libcommon.la

# The modules share C++ types, so each checks that the others were made from the same sources.
digested_files = $(call files_in,$(module_folders))
build_description.cc: $(digested_files) Makefile
	$(AM_V_GEN)digest=$$(cat $(digested_files) | sha256sum | cut -c 1-12) && \
	  printf '%s\n' '#include "include/memlink/service.h"' \
	    'const char* memlink::BuildDescription() {' \
	    "  return \"MemLink $(PACKAGE_VERSION) (build $$digest)\";" '}' > $@
CLEANFILES = build_description.cc

if PCH
# One header serves libraries and programs, so all must be compiled alike.
COMMON_CXXFLAGS += -fPIC -include precompiled.h
BUILT_SOURCES = precompiled.h.gch
precompiled.h.gch: base/precompiled.h Makefile
	$(AM_V_GEN)cp $(srcdir)/base/precompiled.h . && \
	  $(CXX) $(FMT_CFLAGS) $(CPPFLAGS) $(CODE_FLAGS) -fPIC $(CXXFLAGS) -x c++-header precompiled.h -o $@
CLEANFILES += precompiled.h precompiled.h.gch
endif

# For editors and clangd, which look for this file in build/.
source_folders = $(module_folders) host host/* client/cpp tools/* bench tests/* tests/*/*
all-local: compile_commands.json
compile_commands.json: FORCE
	@separator='['; for file in $(filter %.cc,$(call files_in,$(source_folders))); do \
	  printf '%s\n{"directory": "%s", "file": "%s", "command": "%s -c %s"}' "$$separator" \
	    '$(abs_builddir)' "$$file" '$(editor_command)' "$$file"; \
	  separator=,; \
	done > $@ && echo ']' >> $@
editor_command = $(CXX) -Wall -Wextra -Wno-invalid-offsetof $(filter-out -DMEMLINK_%,$(AM_CPPFLAGS)) \
  $(CURL_CFLAGS) $(EDIT_CFLAGS) $(JSON_CFLAGS) $(GTEST_CFLAGS) $(CPPFLAGS) \
  -DPACKAGE_VERSION=\\\"0\\\" -DMEMLINK_MODULE_DIR=\\\".\\\"
CLEANFILES += compile_commands.json

install-exec-hook:
	cd "$(DESTDIR)$(pkglibdir)" && rm -f $(pkglib_LTLIBRARIES)

uninstall-local:
	cd "$(DESTDIR)$(pkglibdir)" && rm -f $(pkglib_LTLIBRARIES:.la=.so)

EXTRA_DIST = README.md docs examples scripts engine/exports.map protocol_ext/exports.map \
  engine/cold_module/exports.map $(call files_in,$(module_folders) tools/check)

include tests/Makefile.inc
include host/Makefile.inc
include client/cpp/Makefile.inc
include tools/cli/Makefile.inc
include tools/transfer/Makefile.inc
include tools/cluster/Makefile.inc
include packaging/Makefile.inc
include bench/Makefile.inc
