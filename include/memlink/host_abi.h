// The C interface between a host and its modules, laid out as memcached's engine branch has it.
//
// tests/abi holds every size, offset and constant here against that branch's own headers.
#pragma once

#include <sys/uio.h>

#include <cstddef>
#include <cstdint>
#include <cstdio>
#include <ctime>
#include <string_view>

namespace memlink::abi {

inline constexpr uint64_t kInterfaceVersion = 1;

// Seconds since the host started.
using RelTime = uint32_t;
// Names a connection. The host reuses it after a disconnect.
using Cookie = const void*;
// A key-value item, opaque to the host.
using ItemHandle = void*;

enum class Result : int {
  kSuccess = 0,
  kNoKey = 1,
  kKeyExists = 2,
  kNoMemory = 3,
  kNotStored = 4,
  kInvalid = 5,
  kUnsupported = 6,
  kWouldBlock = 7,
  kTooBig = 8,
  kWantMore = 9,
  kDisconnect = 10,
  kAccess = 11,
  kNotMyVbucket = 12,
  kTemporaryFailure = 13,
  kRange = 14,
  kFailed = 255,
};

enum class StoreOperation : int { kAdd = 1, kSet, kReplace, kAppend, kPrepend, kCas };
enum class Feature : uint32_t { kCas = 0, kPersistent = 1, kLru = 5 };
// Only memlinkd knows kResp.
enum class ExtensionType : int { kDaemon, kLogger, kText, kBinary, kResp = 1000 };
enum class ExtensionResult : int { kSuccess = 0, kFailed = 0xff };
enum class Event : int {
  kConnect,
  kDisconnect,
  kAuth,
  kSwitch,
  kLogLevel,
  // Only memlinkd knows the events below. Their data is the struct of the same name.
  kInputAhead = 1000,
  kMetricsPage,
  kLoggedKey,
  kLoginCheck,
  kReplyToHold,  // From a module.
  kHeldWrites,
  kAdminCheck,
  // These three have no data.
  kStopBegins,   // The host is about to wait until all deferred requests are finished.
  kClientWaits,  // From a module: the cookie's request waits as its client asked, and is not slow.
  kHangUp,       // SIGHUP has come.
};

// The one setting that memlinkd's `get_config` knows: whether clients must log in.
inline constexpr char kLoginSetting[] = "auth_required_sasl";

// Requests that a connection has sent and that have not run yet, from the start of
// one.
struct InputAhead {
  struct Rest {
    uint16_t left = 0;
    uint16_t length = 0;
  };

  const char* bytes;
  size_t size;
  size_t* seen;  // A callback may lower it, to be shown the rest when this much has run.
  Rest* rest;    // The host only keeps it with the connection.
};

// A scrape, to which a module may add metrics in Prometheus's text format. On any thread.
struct MetricsPage {
  void* page;
  // With null `text`, it fails the scrape for want of memory.
  void (*append)(void* page, const char* text, size_t size);
  const char* user;  // Who asks. It is empty without logins.
};

// A key that the host is about to log.
struct LoggedKey {
  const char* bytes;
  size_t* size;  // A callback may lower it, to keep a user's data out of the log.
};

// Comes once, before the host serves, if clients must log in.
struct LoginCheck {
  // A callback sets it to a static text if its module would let somebody past the login.
  const char** objection;
};

// The cookie's client has sent one of the host's own commands that act on the whole server.
struct AdminCheck {
  Result* result;  // A callback sets it to refuse that. The engine's `errinfo` then has the cause.
};

// What must happen to a write before it may be answered. The host only compares these.
struct WriteTerms {
  uint64_t epoch = 0;  // Of the log in which its line counts.
  uint64_t replicas = 0;
  bool on_disk = false;

  bool operator==(const WriteTerms&) const = default;
};

// The error that takes the place of a reply whose write is not confirmed.
enum class ErrorForm : uint8_t { kOfLists, kOfItems, kNone };

// Asks the host to hold back the reply that the cookie's request is about to give, and to go on
// with the next request. It comes during the host's own call, and the host may decline.
struct ReplyToHold {
  WriteTerms terms;
  uint64_t line;
  ErrorForm error_form;
  const char* error_start;  // A static text, which the cause will follow.
  bool* is_held;
};

// Asks the module that had these replies held to wait for their writes. It calls `finish` once,
// from any thread and perhaps at once. All of this stays valid until then.
struct HeldWrites {
  WriteTerms terms;
  const uint64_t* lines;  // Ascending.
  size_t count;
  void* batch;
  // The first `safe_count` writes are confirmed. `cause` says why the others are not.
  void (*finish)(void* batch, size_t safe_count, const char* cause, size_t cause_size);
};

enum class LogLevel : int { kDetail, kDebug, kInfo, kWarning };

// ---- The engine ----

struct FeatureInfo {
  Feature feature;
  const char* text;
};

struct EngineInfo {
  const char* description;
  uint32_t feature_count;
  FeatureInfo features[3];  // An engine provides `feature_count` of these, be it fewer or more.
};

struct ItemInfo {
  uint64_t cas;
  RelTime exptime;
  uint32_t value_size;
  uint32_t flags;      // In network order.
  uint8_t slab_class;  // At most 200: the upstream host indexes an array with it.
  uint16_t key_size;
  uint16_t value_count;  // In: the room in `value`. Out: how much of it is used.
  const void* key;
  iovec value;
};

using AddStat = void (*)(const char* name, uint16_t name_size, const char* value,
                         uint32_t value_size, Cookie);
using BinaryRespond = bool (*)(const void* key, uint16_t key_size, const void* extras,
                               uint8_t extras_size, const void* body, uint32_t body_size,
                               uint8_t datatype, uint16_t status, uint64_t cas, Cookie);

struct Engine {
  uint64_t interface;
  const EngineInfo* (*get_info)(Engine*);
  Result (*initialize)(Engine*, const char* config);
  void (*destroy)(Engine*, bool force);
  // `exptime` is as the client sent it, here and in `arithmetic`.
  Result (*allocate)(Engine*, Cookie, ItemHandle*, const void* key, size_t key_size,
                     size_t value_size, int flags, RelTime exptime);
  Result (*remove)(Engine*, Cookie, const void* key, size_t key_size, uint64_t cas,
                   uint16_t vbucket);
  void (*release)(Engine*, Cookie, ItemHandle);
  Result (*get)(Engine*, Cookie, ItemHandle*, const void* key, int key_size, uint16_t vbucket);
  Result (*store)(Engine*, Cookie, ItemHandle, uint64_t* cas, StoreOperation, uint16_t vbucket);
  // memlinkd passes the CAS value to expect in `cas`, or 0. The upstream host passes garbage.
  Result (*arithmetic)(Engine*, Cookie, const void* key, int key_size, bool increment, bool create,
                       uint64_t delta, uint64_t initial, RelTime exptime, uint64_t* cas,
                       uint64_t* result, uint16_t vbucket);
  Result (*flush)(Engine*, Cookie, time_t when);
  Result (*get_stats)(Engine*, Cookie, const char* group, int group_size, AddStat);
  void (*reset_stats)(Engine*, Cookie);
  void* (*get_stats_struct)(Engine*, Cookie);
  void (*aggregate_stats)();  // Unused here, as are the other slots without arguments.
  Result (*unknown_command)(Engine*, Cookie, void* request, BinaryRespond);
  void (*tap_notify)();
  void (*get_tap_iterator)();
  void (*item_set_cas)(Engine*, Cookie, ItemHandle, uint64_t cas);
  bool (*get_item_info)(Engine*, Cookie, const void* item, ItemInfo*);
  // Writes the cause of the connection's last failure, and returns its size.
  size_t (*errinfo)(Engine*, Cookie, char* buffer, size_t size);
};

// ---- Extensions ----

struct Token {
  char* value;
  size_t length;
};

using TextRespond = Result (*)(Cookie, int size, const char* bytes);

struct TextExtension {
  const char* (*get_name)(const void* self);
  // `tokens` has one spare entry past `count`. To ask for data, set `data_size` (which includes
  // the final \r\n) and `data`; `execute` then gets no tokens.
  bool (*accept)(const void* self, void* cookie, int count, Token* tokens, size_t* data_size,
                 char** data);
  Result (*execute)(const void* self, Cookie, int count, Token* tokens, TextRespond);
  void (*abort)(const void* descriptor, Cookie);
  const void* self;
  TextExtension* next;
};

struct BinaryExtension;
using BinaryHandler = Result (*)(BinaryExtension*, Engine*, Cookie, void* request, BinaryRespond);

struct BinaryExtension {
  const char* (*get_name)();
  void (*setup)(void (*add)(BinaryExtension*, uint8_t opcode, BinaryHandler));
  BinaryExtension* next;
};

// A request in Redis's wire protocol. It has at least one word. If it has a login, that is right.
struct RespRequest {
  const Token* words;
  size_t count;
  // For the host's metrics and log, an extension sets these to a static name in lower case, and to
  // whether the second word is a key. No other word is ever shown.
  const char* command = nullptr;
  bool has_key = false;
};

struct RespExtension {
  // After kWouldBlock the words stay as they are until notify_io_complete. The call then comes
  // again.
  Result (*execute)(Cookie, RespRequest*, TextRespond);
};

struct Logger {
  const char* (*get_name)();
  void (*log)(LogLevel, Cookie, const char* format, ...);
};

// ---- What the host offers ----

enum class ConfigType : int { kSize, kFloat, kBool, kString, kFile };

// One setting for `parse_config`. An array of them ends with a null key.
struct ConfigItem {
  const char* key;
  ConfigType type;
  void* value;  // To a size_t, a float, a bool, or a char* that the caller frees.
  bool found;
};

struct CoreApi {
  RelTime (*get_current_time)();
  RelTime (*realtime)(time_t exptime);
  time_t (*abstime)(RelTime);
  const char* (*server_version)();
  uint32_t (*hash)(const void* data, size_t size, uint32_t seed);
  int (*parse_config)(const char* text, ConfigItem* items, FILE* errors);
  void (*shutdown)();
  bool (*get_config)(ConfigItem* items);
};

struct StatApi {
  void* (*new_stats)();
  void (*release_stats)(void*);
  void (*evicting)(Cookie, const void* key, int key_size);
};

struct ExtensionApi {
  bool (*register_extension)(ExtensionType, void* descriptor);
  void (*unregister_extension)(ExtensionType, void* descriptor);
  void* (*get_extension)(ExtensionType);
};

using EventCallback = void (*)(Cookie, Event, const void* data, const void* user);

struct CallbackApi {
  void (*register_callback)(Engine*, Event, EventCallback, const void* user);
  void (*perform_callbacks)(Event, const void* data, Cookie);
};

struct LogApi {
  Logger* (*get_logger)();
  LogLevel (*get_level)();
  void (*set_level)(LogLevel);
};

struct AuthData {
  const char* user;
  const char* config;
};

struct CookieApi {
  int (*get_socket_fd)(Cookie);
  void (*get_auth_data)(Cookie, AuthData*);
  void (*store_engine_specific)(Cookie, void*);
  void* (*get_engine_specific)(Cookie);
  // Resumes a request that returned kWouldBlock. The upstream host takes the worker's lock here,
  // so call it from no worker and under no lock that a command takes.
  void (*notify_io_complete)(Cookie, Result);
  Result (*reserve)(Cookie);
  Result (*release)(Cookie);
};

struct Server {
  uint64_t interface;
  CoreApi* core;
  StatApi* stat;
  ExtensionApi* extension;
  CallbackApi* callback;
  Engine* engine;  // Null while extensions start.
  LogApi* log;     // Null in upstream's engine_testapp.
  CookieApi* cookie;
};

using GetServer = Server* (*)();
using CreateInstance = Result (*)(uint64_t interface, GetServer, Engine** out);
using InitializeExtension = ExtensionResult (*)(const char* config, GetServer);

// Unlike the upstream host, memlinkd sends what an extension has responded before it acts on
// kDisconnect, and has a reply for every Result.
inline bool IsMemlinkd(const Server& server) {
  return std::string_view(server.core->server_version()).starts_with("memlinkd ");
}

}  // namespace memlink::abi
