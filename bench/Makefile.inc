## `make bench`. Included by the top Makefile.am.

benchmarks = bench/lists bench/ordered bench/queues bench/items bench/scaling bench/mixed \
  bench/in_process bench/durability bench/safe_writes bench/replication bench/cluster \
  bench/namespaces bench/hit_rate bench/cold
EXTRA_PROGRAMS = $(benchmarks) bench/null_server
EXTRA_LTLIBRARIES = bench/libbench.la
EXTRA_DIST += bench/chart.py
CLEANFILES += $(EXTRA_PROGRAMS) $(EXTRA_LTLIBRARIES)

bench_libbench_la_SOURCES = \
  bench/boards.cc bench/boards.h bench/harness.cc bench/harness.h bench/item_workload.cc \
  bench/item_workload.h bench/load.cc bench/load.h bench/pause_watch.cc bench/pause_watch.h \
  bench/protocols.cc bench/protocols.h bench/replicas.cc bench/replicas.h bench/rivals.cc \
  bench/rivals.h bench/workload.cc bench/workload.h bench/local_cluster.cc bench/local_cluster.h
BENCH_LIBS = bench/libbench.la libcommon.la

bench_lists_SOURCES = bench/lists.cc bench/memory.cc bench/memory.h
bench_lists_LDADD = $(BENCH_LIBS)
bench_ordered_SOURCES = bench/ordered.cc bench/ordered_workloads.cc bench/ordered_workloads.h
bench_ordered_LDADD = $(BENCH_LIBS)
bench_queues_SOURCES = bench/queues.cc bench/queue_dialects.cc bench/queue_dialects.h
bench_queues_LDADD = $(BENCH_LIBS)
bench_items_SOURCES = bench/items.cc
bench_items_LDADD = $(BENCH_LIBS)
bench_scaling_SOURCES = bench/scaling.cc
bench_scaling_LDADD = $(BENCH_LIBS)
bench_mixed_SOURCES = bench/mixed.cc bench/long_work.cc bench/long_work.h
bench_mixed_LDADD = $(BENCH_LIBS)
bench_in_process_SOURCES = bench/in_process.cc
bench_in_process_LDADD = libengine.la $(BENCH_LIBS)
bench_durability_SOURCES = bench/durability.cc
bench_durability_LDADD = $(BENCH_LIBS)
bench_safe_writes_SOURCES = bench/safe_writes.cc
bench_safe_writes_LDADD = $(BENCH_LIBS)
bench_replication_SOURCES = bench/replication.cc
bench_replication_LDADD = $(BENCH_LIBS)
bench_cluster_SOURCES = bench/cluster.cc
bench_cluster_LDADD = libclient.la $(BENCH_LIBS)
bench_namespaces_SOURCES = bench/namespaces.cc
bench_namespaces_LDADD = $(BENCH_LIBS)
bench_hit_rate_SOURCES = bench/hit_rate.cc
bench_hit_rate_LDADD = $(BENCH_LIBS)
bench_cold_SOURCES = bench/cold.cc
bench_cold_LDADD = $(BENCH_LIBS)
bench_null_server_SOURCES = bench/null_server.cc
bench_null_server_LDADD = $(BENCH_LIBS)

bench-programs: all
	$(MAKE) $(AM_MAKEFLAGS) $(EXTRA_PROGRAMS)
bench: bench-programs
	for program in $(benchmarks); do ./$$program memlinkd || exit; done
