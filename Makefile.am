ACLOCAL_AMFLAGS = -I m4

AM_CPPFLAGS = -I$(top_srcdir) $(EVENT_CFLAGS) $(FMT_CFLAGS) $(HWY_CFLAGS) $(XXHASH_CFLAGS) \
  $(CLI11_CFLAGS) $(OPENSSL_CFLAGS) -DMEMLINK_MODULE_DIR='"$(pkglibdir)"'
CODE_FLAGS = -pthread -fvisibility=hidden -fno-plt $(SANITIZER_FLAGS)
COMMON_CXXFLAGS = $(CODE_FLAGS)
# Entries and items keep their key after their last member, which takes offsetof.
AM_CXXFLAGS = $(COMMON_CXXFLAGS) -Wall -Wextra -Wno-invalid-offsetof $(WERROR)
# The modules stay loaded, as their threads' storage has destructors.
MODULE_LDFLAGS = -module -avoid-version -shared -Wl,-z,nodelete

bin_PROGRAMS = memlink-check
pkglib_LTLIBRARIES = memlink_engine.la memlink_protocol.la
noinst_LTLIBRARIES = libcommon.la libengine.la libprotocol.la libcheck.la

libcommon_la_SOURCES = \
  common/address.cc common/address.h common/aligned_map.h common/bytes.h common/chain_table.h \
  common/check.h common/columns.h common/command_parser.cc common/command_parser.h \
  common/command_table.cc common/command_table.h common/config_text.cc common/config_text.h \
  common/decimal.h common/deferred_request.h common/events.h common/function_ref.h common/guarded.h common/hash.cc \
  common/hash.h common/intrusive_list.h common/item_record.h common/list_key.cc common/list_key.h \
  common/log.h common/on_exit.h common/poison.h common/precompiled.h common/prefetch.h \
  common/rw_lock.cc common/rw_lock.h common/small_file.cc common/small_file.h \
  common/tcp_listener.cc common/tcp_listener.h common/text.cc common/text.h common/text_reply.cc \
  common/text_reply.h common/threads.h common/unique_fd.h common/waker.h common/zeroed_array.h \
  include/memlink/binary_protocol.h include/memlink/command.h include/memlink/host_abi.h \
  include/memlink/item_service.h include/memlink/service.h include/memlink/status.h
libcommon_la_LIBADD = $(FMT_LIBS)

libengine_la_SOURCES = \
  engine/anticipation.cc engine/anticipation.h \
  engine/cache/cache.cc engine/cache/cache.h engine/cache/cache_memory.cc engine/cache/ghosts.h \
  engine/cache/item.h engine/cache/item_commands.cc engine/cache/item_commands.h \
  engine/cache/item_counters.h engine/cache/lru.cc engine/cache/lru.h engine/cache/slabs.cc \
  engine/cache/slabs.h engine/cache_stats.cc engine/cache_stats.h engine/catalog.cc \
  engine/catalog.h engine/compactor.cc engine/compactor.h engine/database.cc engine/database.h \
  engine/digest.cc engine/digest.h engine/dumper.cc engine/dumper.h engine/durable_items.cc \
  engine/durable_items.h engine/engine.cc engine/engine.h engine/expiry_queue.h \
  engine/host_calls.cc engine/host_calls.h engine/item_store.cc engine/item_store.h engine/lane.cc \
  engine/lane.h engine/list/block.cc engine/list/block.h engine/list/block_tree.cc \
  engine/list/block_tree.h engine/list/budget.h engine/list/filter.cc engine/list/filter.h \
  engine/list/fingerprint_table.cc engine/list/fingerprint_table.h engine/list/list.cc \
  engine/list/list.h engine/list/list_builder.cc engine/list/list_builder.h \
  engine/list/mask_scan.cc engine/list/mask_scan.h engine/list/pool.cc engine/list/pool.h \
  engine/list/rows.cc engine/list/rows.h engine/list/schema.cc engine/list/schema.h \
  engine/list/scout.cc engine/list/scout.h \
  engine/list/sequence.cc engine/list/sequence.h engine/list/sequence_compaction.cc \
  engine/list/sequence_snapshot.cc engine/list/value_index.cc engine/list/value_index.h \
  engine/list/walk.cc engine/list/walk.h engine/list_commands.cc engine/list_commands.h \
  engine/list_service.cc engine/list_service.h engine/list_stats.cc engine/list_stats.h \
  engine/loader.cc engine/loader.h engine/log_mutation.h engine/persist/binlog.cc \
  engine/persist/binlog.h engine/persist/disk.cc engine/persist/dump_format.h \
  engine/persist/dump_reader.cc engine/persist/dump_reader.h engine/persist/dump_writer.cc \
  engine/persist/dump_writer.h engine/persist/file_system.h engine/persist/format.cc \
  engine/persist/format.h engine/persist/frame.cc engine/persist/frame.h \
  engine/persist/keep_aside.cc engine/persist/keep_aside.h engine/persist/log_cursor.cc \
  engine/persist/log_cursor.h engine/persist/log_file.cc engine/persist/log_file.h \
  engine/persist/mutation_codec.cc engine/persist/mutation_codec.h engine/persist/pruning.cc \
  engine/persist/pruning.h engine/persist/received_dump.cc engine/persist/received_dump.h \
  engine/persist/recovery.cc engine/persist/recovery.h engine/persist/role_file.cc \
  engine/persist/role_file.h engine/persist/survey.cc engine/persist/survey.h engine/port_guard.cc \
  engine/port_guard.h engine/replication.cc engine/replication.h engine/settings.cc \
  engine/settings.h engine/slice.h engine/snapshot.cc engine/snapshot.h engine/stat_writer.h \
  engine/store.cc engine/store.h engine/sync/channel.cc engine/sync/channel.h \
  engine/sync/confirmations.cc engine/sync/confirmations.h engine/sync/dump_offer.cc \
  engine/sync/dump_offer.h engine/sync/feed.cc engine/sync/feed.h engine/sync/follower.cc \
  engine/sync/follower.h engine/sync/handshake.cc engine/sync/handshake.h engine/sync/messages.h \
  engine/sync/node.h engine/sync/peer.cc engine/sync/peer.h engine/sync/roster.cc \
  engine/sync/roster.h engine/sync/subscriber.cc engine/sync/subscriber.h \
  engine/sync/sync_server.cc engine/sync/sync_server.h engine/sync/tls.cc engine/sync/tls.h \
  engine/sync/wire.cc engine/sync/wire.h engine/warm_file.cc engine/warm_file.h
libengine_la_LIBADD = $(HWY_LIBS) $(EVENT_LIBS) $(OPENSSL_LIBS)

libprotocol_la_SOURCES = \
  protocol_ext/base64.cc protocol_ext/base64.h protocol_ext/binary_call.cc \
  protocol_ext/binary_call.h protocol_ext/item_call.cc protocol_ext/item_call.h \
  protocol_ext/list_call.cc protocol_ext/list_call.h protocol_ext/look_ahead.cc \
  protocol_ext/look_ahead.h protocol_ext/meta_request.cc \
  protocol_ext/meta_request.h protocol_ext/packed_page.cc protocol_ext/packed_page.h \
  protocol_ext/session.h protocol_ext/text_call.cc protocol_ext/text_call.h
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

libcheck_la_SOURCES = \
  tools/check/backup.cc tools/check/backup.h tools/check/checker.cc tools/check/checker.h \
  tools/check/listing.cc tools/check/listing.h tools/check/report.cc tools/check/report.h \
  tools/check/trial_load.cc tools/check/trial_load.h
memlink_check_SOURCES = tools/check/main.cc
memlink_check_LDADD = libcheck.la libengine.la libcommon.la

# The two modules share C++ types, so each checks that the other was made from the same sources.
digested_files = $(libcommon_la_SOURCES) $(libengine_la_SOURCES) $(libprotocol_la_SOURCES) \
  $(memlink_engine_la_SOURCES) $(memlink_protocol_la_SOURCES)
build_description.cc: $(digested_files) Makefile
	$(AM_V_GEN)digest=$$(cd $(srcdir) && cat $(digested_files) | sha256sum | cut -c 1-12) && \
	  printf '%s\n' '#include "include/memlink/service.h"' \
	    'const char* memlink::BuildDescription() {' \
	    "  return \"MemLink $(PACKAGE_VERSION) (build $$digest)\";" '}' > $@
CLEANFILES = build_description.cc

if PCH
# One header serves libraries and programs, so all must be compiled alike.
COMMON_CXXFLAGS += -fPIC -include precompiled.h
BUILT_SOURCES = precompiled.h.gch
precompiled.h.gch: common/precompiled.h Makefile
	$(AM_V_GEN)cp $(srcdir)/common/precompiled.h . && \
	  $(CXX) $(FMT_CFLAGS) $(CPPFLAGS) $(CODE_FLAGS) -fPIC $(CXXFLAGS) -x c++-header precompiled.h -o $@
CLEANFILES += precompiled.h precompiled.h.gch
endif

install-exec-hook:
	cd "$(DESTDIR)$(pkglibdir)" && rm -f $(pkglib_LTLIBRARIES)

uninstall-local:
	cd "$(DESTDIR)$(pkglibdir)" && rm -f $(pkglib_LTLIBRARIES:.la=.so)

EXTRA_DIST = README.md docs examples scripts engine/exports.map protocol_ext/exports.map

include tests/Makefile.inc
include host/Makefile.inc
include client/cpp/Makefile.inc
include tools/cli/Makefile.inc
include tools/transfer/Makefile.inc
include packaging/Makefile.inc
include bench/Makefile.inc
