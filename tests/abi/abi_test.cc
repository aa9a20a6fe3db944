// Holds our declaration of the host interface against the headers of memcached's engine branch.
#include <gtest/gtest.h>
#include <memcached/engine.h>

#include "include/memlink/binary_protocol.h"
#include "include/memlink/host_abi.h"

// NOLINTBEGIN(bugprone-sizeof-expression): the sizes of pointers are meant.
namespace ours = memlink::abi;
namespace binary = memlink::binary;

namespace {

// A function's result and arguments by size, which is what a call depends on.
template <typename Result, typename... Arguments>
std::vector<size_t> ShapeOf(Result (*)(Arguments...)) {
  return {sizeof(std::conditional_t<std::is_void_v<Result>, char[99], Result>),
          sizeof(Arguments)...};
}

#define SAME_SIZE(ours, theirs) EXPECT_EQ(sizeof(ours), sizeof(theirs))
#define SAME_NUMBER(ours, theirs) EXPECT_EQ(static_cast<int>(ours), static_cast<int>(theirs))
#define SAME_MEMBER(our_name, their_name)                            \
  EXPECT_EQ(offsetof(Ours, our_name), offsetof(Theirs, their_name)); \
  EXPECT_EQ(sizeof(Ours{}.our_name), sizeof(Theirs{}.their_name))
#define SAME_CALL(our_name, their_name) \
  SAME_MEMBER(our_name, their_name);    \
  EXPECT_EQ(ShapeOf(Ours{}.our_name), ShapeOf(Theirs{}.their_name))
#define MEMBER(name) SAME_MEMBER(name, name)
#define CALL(name) SAME_CALL(name, name)
#define STRUCT_TEST(our_type, their_type)   \
  namespace our_type##_test {               \
    using Ours = ours::our_type;            \
    using Theirs = their_type;              \
    void Check();                           \
    TEST(Abi, our_type##HasTheSameLayout) { \
      SAME_SIZE(Ours, Theirs);              \
      Check();                              \
    }                                       \
  }                                         \
  void our_type##_test::Check()

// clang-format off
STRUCT_TEST(Engine, ENGINE_HANDLE_V1) {
  MEMBER(interface); CALL(get_info); CALL(initialize); CALL(destroy); CALL(allocate); CALL(remove);
  CALL(release); CALL(get); CALL(store); CALL(arithmetic); CALL(flush); CALL(get_stats);
  CALL(reset_stats); CALL(get_stats_struct); MEMBER(aggregate_stats); CALL(unknown_command);
  MEMBER(tap_notify); MEMBER(get_tap_iterator); CALL(item_set_cas); CALL(get_item_info);
  MEMBER(errinfo);
}
STRUCT_TEST(ItemInfo, item_info) {
  MEMBER(cas); MEMBER(exptime); SAME_MEMBER(value_size, nbytes); MEMBER(flags);
  SAME_MEMBER(slab_class, clsid); SAME_MEMBER(key_size, nkey); SAME_MEMBER(value_count, nvalue);
  MEMBER(key); MEMBER(value);
}
STRUCT_TEST(FeatureInfo, feature_info) { MEMBER(feature); SAME_MEMBER(text, description); }
STRUCT_TEST(Server, SERVER_HANDLE_V1) {
  MEMBER(interface); MEMBER(core); MEMBER(stat); MEMBER(extension); MEMBER(callback);
  MEMBER(engine); MEMBER(log); MEMBER(cookie);
}
STRUCT_TEST(CoreApi, SERVER_CORE_API) {
  CALL(get_current_time); CALL(realtime); CALL(abstime); CALL(server_version); CALL(hash);
  CALL(parse_config); CALL(shutdown); CALL(get_config);
}
STRUCT_TEST(StatApi, SERVER_STAT_API) { CALL(new_stats); CALL(release_stats); CALL(evicting); }
STRUCT_TEST(ExtensionApi, SERVER_EXTENSION_API) {
  CALL(register_extension); CALL(unregister_extension); CALL(get_extension);
}
STRUCT_TEST(CallbackApi, SERVER_CALLBACK_API) { CALL(register_callback); CALL(perform_callbacks); }
STRUCT_TEST(LogApi, SERVER_LOG_API) { CALL(get_logger); CALL(get_level); CALL(set_level); }
STRUCT_TEST(CookieApi, SERVER_COOKIE_API) {
  CALL(get_socket_fd); CALL(get_auth_data); CALL(store_engine_specific); CALL(get_engine_specific);
  CALL(notify_io_complete); CALL(reserve); CALL(release);
}
STRUCT_TEST(AuthData, auth_data_t) { SAME_MEMBER(user, username); MEMBER(config); }
STRUCT_TEST(ConfigItem, config_item) {
  MEMBER(key); SAME_MEMBER(type, datatype); MEMBER(value); MEMBER(found);
}
STRUCT_TEST(Token, token_t) { MEMBER(value); MEMBER(length); }
STRUCT_TEST(Logger, EXTENSION_LOGGER_DESCRIPTOR) { CALL(get_name); MEMBER(log); }
STRUCT_TEST(TextExtension, EXTENSION_ASCII_PROTOCOL_DESCRIPTOR) {
  CALL(get_name); CALL(accept); CALL(execute); CALL(abort); SAME_MEMBER(self, cookie); MEMBER(next);
}
STRUCT_TEST(BinaryExtension, EXTENSION_BINARY_PROTOCOL_DESCRIPTOR) {
  CALL(get_name); CALL(setup); MEMBER(next);
}
// clang-format on

TEST(Abi, EngineInfoStartsTheSame) {
  using Ours = ours::EngineInfo;
  using Theirs = engine_info;
  MEMBER(description);
  SAME_MEMBER(feature_count, num_features);
  EXPECT_EQ(offsetof(Ours, features), offsetof(Theirs, features));
}

TEST(Abi, TheBinaryHeaderHasTheSameLayout) {
  using Ours = binary::Header;
  using Theirs = decltype(protocol_binary_request_header::request);
  SAME_SIZE(Ours, Theirs);
  MEMBER(magic);
  MEMBER(opcode);
  SAME_MEMBER(key_size, keylen);
  SAME_MEMBER(extras_size, extlen);
  MEMBER(datatype);
  SAME_MEMBER(vbucket_or_status, vbucket);
  SAME_MEMBER(body_size, bodylen);
  MEMBER(opaque);
  MEMBER(cas);
}

TEST(Abi, CallbacksTakeTheSameArguments) {
  EXPECT_EQ(ShapeOf(ours::AddStat()), ShapeOf(ADD_STAT()));
  EXPECT_EQ(ShapeOf(ours::BinaryRespond()), ShapeOf(ADD_RESPONSE()));
  EXPECT_EQ(ShapeOf(ours::BinaryHandler()), ShapeOf(BINARY_COMMAND_CALLBACK()));
  EXPECT_EQ(ShapeOf(ours::EventCallback()), ShapeOf(EVENT_CALLBACK()));
  EXPECT_EQ(ShapeOf(ours::CreateInstance()), ShapeOf(CREATE_INSTANCE()));
  EXPECT_EQ(ShapeOf(ours::InitializeExtension()), ShapeOf(MEMCACHED_EXTENSIONS_INITIALIZE()));
}

TEST(Abi, ConstantsAreTheSame) {
  SAME_NUMBER(ours::kInterfaceVersion, ENGINE_INTERFACE_VERSION);
  SAME_NUMBER(ours::Result::kSuccess, ENGINE_SUCCESS);
  SAME_NUMBER(ours::Result::kNoKey, ENGINE_KEY_ENOENT);
  SAME_NUMBER(ours::Result::kKeyExists, ENGINE_KEY_EEXISTS);
  SAME_NUMBER(ours::Result::kNoMemory, ENGINE_ENOMEM);
  SAME_NUMBER(ours::Result::kNotStored, ENGINE_NOT_STORED);
  SAME_NUMBER(ours::Result::kInvalid, ENGINE_EINVAL);
  SAME_NUMBER(ours::Result::kUnsupported, ENGINE_ENOTSUP);
  SAME_NUMBER(ours::Result::kWouldBlock, ENGINE_EWOULDBLOCK);
  SAME_NUMBER(ours::Result::kTooBig, ENGINE_E2BIG);
  SAME_NUMBER(ours::Result::kWantMore, ENGINE_WANT_MORE);
  SAME_NUMBER(ours::Result::kDisconnect, ENGINE_DISCONNECT);
  SAME_NUMBER(ours::Result::kAccess, ENGINE_EACCESS);
  SAME_NUMBER(ours::Result::kNotMyVbucket, ENGINE_NOT_MY_VBUCKET);
  SAME_NUMBER(ours::Result::kTemporaryFailure, ENGINE_TMPFAIL);
  SAME_NUMBER(ours::Result::kRange, ENGINE_ERANGE);
  SAME_NUMBER(ours::Result::kFailed, ENGINE_FAILED);
  SAME_NUMBER(ours::StoreOperation::kAdd, OPERATION_ADD);
  SAME_NUMBER(ours::StoreOperation::kSet, OPERATION_SET);
  SAME_NUMBER(ours::StoreOperation::kReplace, OPERATION_REPLACE);
  SAME_NUMBER(ours::StoreOperation::kAppend, OPERATION_APPEND);
  SAME_NUMBER(ours::StoreOperation::kPrepend, OPERATION_PREPEND);
  SAME_NUMBER(ours::StoreOperation::kCas, OPERATION_CAS);
  SAME_NUMBER(ours::Feature::kCas, ENGINE_FEATURE_CAS);
  SAME_NUMBER(ours::Feature::kPersistent, ENGINE_FEATURE_PERSISTENT_STORAGE);
  SAME_NUMBER(ours::Feature::kLru, ENGINE_FEATURE_LRU);
  SAME_NUMBER(ours::ExtensionType::kDaemon, EXTENSION_DAEMON);
  SAME_NUMBER(ours::ExtensionType::kLogger, EXTENSION_LOGGER);
  SAME_NUMBER(ours::ExtensionType::kText, EXTENSION_ASCII_PROTOCOL);
  SAME_NUMBER(ours::ExtensionType::kBinary, EXTENSION_BINARY_PROTOCOL);
  SAME_NUMBER(ours::ExtensionResult::kSuccess, EXTENSION_SUCCESS);
  SAME_NUMBER(ours::ExtensionResult::kFailed, EXTENSION_FAILED);
  SAME_NUMBER(ours::Event::kConnect, ON_CONNECT);
  SAME_NUMBER(ours::Event::kDisconnect, ON_DISCONNECT);
  SAME_NUMBER(ours::Event::kAuth, ON_AUTH);
  SAME_NUMBER(ours::Event::kSwitch, ON_SWITCH_CONN);
  SAME_NUMBER(ours::Event::kLogLevel, ON_LOG_LEVEL);
  SAME_NUMBER(ours::LogLevel::kDetail, EXTENSION_LOG_DETAIL);
  SAME_NUMBER(ours::LogLevel::kDebug, EXTENSION_LOG_DEBUG);
  SAME_NUMBER(ours::LogLevel::kInfo, EXTENSION_LOG_INFO);
  SAME_NUMBER(ours::LogLevel::kWarning, EXTENSION_LOG_WARNING);
  SAME_NUMBER(ours::ConfigType::kSize, DT_SIZE);
  SAME_NUMBER(ours::ConfigType::kFloat, DT_FLOAT);
  SAME_NUMBER(ours::ConfigType::kBool, DT_BOOL);
  SAME_NUMBER(ours::ConfigType::kString, DT_STRING);
  SAME_NUMBER(ours::ConfigType::kFile, DT_CONFIGFILE);
  SAME_NUMBER(binary::kRequestMagic, PROTOCOL_BINARY_REQ);
  SAME_NUMBER(binary::kResponseMagic, PROTOCOL_BINARY_RES);
  SAME_NUMBER(binary::kGet, PROTOCOL_BINARY_CMD_GET);
  SAME_NUMBER(binary::kSet, PROTOCOL_BINARY_CMD_SET);
  SAME_NUMBER(binary::kAdd, PROTOCOL_BINARY_CMD_ADD);
  SAME_NUMBER(binary::kReplace, PROTOCOL_BINARY_CMD_REPLACE);
  SAME_NUMBER(binary::kDelete, PROTOCOL_BINARY_CMD_DELETE);
  SAME_NUMBER(binary::kIncrement, PROTOCOL_BINARY_CMD_INCREMENT);
  SAME_NUMBER(binary::kDecrement, PROTOCOL_BINARY_CMD_DECREMENT);
  SAME_NUMBER(binary::kQuit, PROTOCOL_BINARY_CMD_QUIT);
  SAME_NUMBER(binary::kFlush, PROTOCOL_BINARY_CMD_FLUSH);
  SAME_NUMBER(binary::kGetQuiet, PROTOCOL_BINARY_CMD_GETQ);
  SAME_NUMBER(binary::kNoop, PROTOCOL_BINARY_CMD_NOOP);
  SAME_NUMBER(binary::kVersion, PROTOCOL_BINARY_CMD_VERSION);
  SAME_NUMBER(binary::kGetKey, PROTOCOL_BINARY_CMD_GETK);
  SAME_NUMBER(binary::kGetKeyQuiet, PROTOCOL_BINARY_CMD_GETKQ);
  SAME_NUMBER(binary::kAppend, PROTOCOL_BINARY_CMD_APPEND);
  SAME_NUMBER(binary::kPrepend, PROTOCOL_BINARY_CMD_PREPEND);
  SAME_NUMBER(binary::kStat, PROTOCOL_BINARY_CMD_STAT);
  SAME_NUMBER(binary::kSetQuiet, PROTOCOL_BINARY_CMD_SETQ);
  SAME_NUMBER(binary::kAddQuiet, PROTOCOL_BINARY_CMD_ADDQ);
  SAME_NUMBER(binary::kReplaceQuiet, PROTOCOL_BINARY_CMD_REPLACEQ);
  SAME_NUMBER(binary::kDeleteQuiet, PROTOCOL_BINARY_CMD_DELETEQ);
  SAME_NUMBER(binary::kIncrementQuiet, PROTOCOL_BINARY_CMD_INCREMENTQ);
  SAME_NUMBER(binary::kDecrementQuiet, PROTOCOL_BINARY_CMD_DECREMENTQ);
  SAME_NUMBER(binary::kQuitQuiet, PROTOCOL_BINARY_CMD_QUITQ);
  SAME_NUMBER(binary::kFlushQuiet, PROTOCOL_BINARY_CMD_FLUSHQ);
  SAME_NUMBER(binary::kAppendQuiet, PROTOCOL_BINARY_CMD_APPENDQ);
  SAME_NUMBER(binary::kPrependQuiet, PROTOCOL_BINARY_CMD_PREPENDQ);
  SAME_NUMBER(binary::kVerbosity, PROTOCOL_BINARY_CMD_VERBOSITY);
  SAME_NUMBER(binary::kTouch, PROTOCOL_BINARY_CMD_TOUCH);
  SAME_NUMBER(binary::kGat, PROTOCOL_BINARY_CMD_GAT);
  SAME_NUMBER(binary::kGatQuiet, PROTOCOL_BINARY_CMD_GATQ);
  SAME_NUMBER(binary::kSuccess, PROTOCOL_BINARY_RESPONSE_SUCCESS);
  SAME_NUMBER(binary::kNotFound, PROTOCOL_BINARY_RESPONSE_KEY_ENOENT);
  SAME_NUMBER(binary::kExists, PROTOCOL_BINARY_RESPONSE_KEY_EEXISTS);
  SAME_NUMBER(binary::kTooLarge, PROTOCOL_BINARY_RESPONSE_E2BIG);
  SAME_NUMBER(binary::kInvalid, PROTOCOL_BINARY_RESPONSE_EINVAL);
  SAME_NUMBER(binary::kNotStored, PROTOCOL_BINARY_RESPONSE_NOT_STORED);
  SAME_NUMBER(binary::kNotANumber, PROTOCOL_BINARY_RESPONSE_DELTA_BADVAL);
  SAME_NUMBER(binary::kNotMyVbucket, PROTOCOL_BINARY_RESPONSE_NOT_MY_VBUCKET);
  SAME_NUMBER(binary::kUnknownCommand, PROTOCOL_BINARY_RESPONSE_UNKNOWN_COMMAND);
  SAME_NUMBER(binary::kNoMemory, PROTOCOL_BINARY_RESPONSE_ENOMEM);
  SAME_NUMBER(binary::kUnsupported, PROTOCOL_BINARY_RESPONSE_NOT_SUPPORTED);
  SAME_NUMBER(binary::kInternal, PROTOCOL_BINARY_RESPONSE_EINTERNAL);
  SAME_NUMBER(binary::kTemporaryFailure, PROTOCOL_BINARY_RESPONSE_ETMPFAIL);
}

}  // namespace
// NOLINTEND(bugprone-sizeof-expression)
