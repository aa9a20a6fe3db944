// Finds the command that somebody may have meant.
#include "wire/nearest_command.h"

#include "base/spelling.h"
#include "base/text.h"
#include "wire/command_table.h"

namespace memlink {
namespace {

// What MemLink has in place of Redis's commands. docs/redis.md says how to use each.
struct Counterpart {
  std::string_view ours;
  std::string_view redis_names;
};

constexpr Counterpart kCounterparts[] = {
    {"insert", "lpush rpush lpushx rpushx linsert xadd"},
    {"put", "zadd sadd"},
    {"del", "lrem zrem srem xack xdel"},
    {"update", "lmove rpoplpush"},
    {"mask", "lset"},
    {"adjust", "zincrby"},
    {"pop",
     "lpop rpop blpop brpop lmpop blmpop zpopmin zpopmax bzpopmin bzpopmax zmpop bzmpop spop"},
    {"claim", "blmove brpoplpush xreadgroup xclaim xautoclaim"},
    {"delmask", "zremrangebyscore"},
    {"alter", "ltrim zremrangebyrank xtrim"},
    {"rename", "rename renamenx"},
    {"rmkey", "del unlink"},
    {"expire", "expire pexpire expireat pexpireat persist"},
    {"range",
     "lrange lindex zrange zrevrange zrangebyscore zrevrangebyscore zrangebylex zrevrangebylex "
     "zscan smembers sscan xrange xrevrange"},
    {"next", "xread"},
    {"find", "zscore zmscore sismember"},
    {"count", "llen zcard zcount scard xlen"},
    {"rank", "lpos zrank zrevrank"},
    {"merge", "zunion zunionstore sunion"},
    {"lists", "keys scan"},
    {"stat", "exists type ttl pttl expiretime dbsize xinfo xpending"},
    {"dump", "save bgsave bgrewriteaof"},
    {"role", "replicaof slaveof"},
    {"get", "get mget getex"},
    {"set", "set mset setex psetex"},
    {"add", "setnx"},
    {"incr", "incr incrby"},
    {"decr", "decr decrby"},
    {"stats", "info"},
};

}  // namespace

std::string_view FindNearestCommand(std::string_view word,
                                    std::span<const std::string_view> names) {
  if (const std::optional<std::string_view> bare = ValueAfter(kRespPrefix, word)) {
    if (const CommandSpec* spec = FindCommand(*bare)) return spec->name;
    word = *bare;
  }
  for (const Counterpart& counterpart : kCounterparts) {
    for (Splitter theirs(counterpart.redis_names, ' '); !theirs.done();) {
      if (IsWord(word, theirs.Next())) return counterpart.ours;
    }
  }
  return FindMeantName(word, names);
}

}  // namespace memlink
