// The start of a link.
#include "engine/replication/handshake.h"

#include <openssl/crypto.h>
#include <openssl/hmac.h>
#include <openssl/rand.h>
#include <sys/stat.h>

#include <stdexcept>

#include "base/password_file.h"
#include "base/small_file.h"
#include "base/text.h"

namespace memlink::replication {
namespace {

constexpr size_t kNonceBytes = 32;
constexpr size_t kMinSafeSecretBytes = 16;

uint8_t* BytesIn(std::string& text) { return reinterpret_cast<uint8_t*>(text.data()); }

std::string NewNonce() {
  std::string nonce(kNonceBytes, '\0');
  if (RAND_bytes(BytesIn(nonce), kNonceBytes) != 1) throw std::runtime_error("no random bytes");
  return nonce;
}

}  // namespace

Status LoadSecret(const std::string& path, const Logger& logger, std::string& secret) {
  if (path.empty()) return {};
  std::string text;
  MEMLINK_TRY(ReadSmallFile("sync_secret_file", path, text));
  secret = Trim(text);
  constexpr std::string_view kAdvice = "make one with: openssl rand -hex 32";
  if (secret.empty()) {
    return BadArgument(fmt::format("sync_secret_file {} is empty; {}", Escape(path), kAdvice));
  }
  if (secret.size() < kMinSafeSecretBytes) {
    logger.Warning("the secret in {} is short enough to guess; {}", Escape(path), kAdvice);
  }
  for (const std::string& warning : WarningsAboutSecret("the secret in " + Escape(path), secret))
    logger.Warning("{}", warning);
  if (struct stat info{}; stat(path.c_str(), &info) == 0 && (info.st_mode & S_IROTH) != 0) {
    logger.Warning("every user can read {}; chmod 600 it", Escape(path));
  }
  return {};
}

Handshake::Handshake(Side side, std::string_view secret, Wire& wire)
    : side_(side), secret_(secret), wire_(wire), own_nonce_(NewNonce()) {
  if (side == Side::kSlave)
    wire.Send(Hello{kProtocolVersion, secret.empty() ? 0U : 1U, own_nonce_});
}

Status Handshake::Take(const Message& message, std::string_view binding) {
  if (peer_nonce_.empty()) {
    if (Hello hello; side_ == Side::kMaster && message.Is(hello)) return TakeHello(hello);
    Challenge challenge;
    if (side_ != Side::kSlave || !message.Is(challenge) || challenge.nonce.size() != kNonceBytes) {
      return message.Unexpected();
    }
    peer_nonce_ = challenge.nonce;
    wire_.Send(Proof{ProofOf(Side::kSlave, binding)});
    return {};
  }
  Proof proof;
  if (!message.Is(proof)) return message.Unexpected();
  const std::string right = ProofOf(side_ == Side::kMaster ? Side::kSlave : Side::kMaster, binding);
  if (proof.code.size() != right.size() ||
      CRYPTO_memcmp(proof.code.data(), right.data(), right.size()) != 0) {
    return wire_.Refuse("the secrets differ; give both servers the same sync_secret_file");
  }
  if (side_ == Side::kMaster) wire_.Send(Proof{ProofOf(Side::kMaster, binding)});
  done_ = true;
  return {};
}

Status Handshake::TakeHello(const Hello& hello) {
  if (hello.version != kProtocolVersion) {
    return wire_.Refuse(fmt::format("the slave speaks sync protocol {}, but the master only {}",
                                    hello.version, kProtocolVersion));
  }
  if ((hello.has_secret != 0) == secret_.empty()) {
    return wire_.Refuse(fmt::format("only the {} has a sync_secret_file; give both the same",
                                    secret_.empty() ? "slave" : "master"));
  }
  if (hello.nonce.size() != kNonceBytes) return wire_.Refuse("the nonce has the wrong size");
  peer_nonce_ = hello.nonce;
  wire_.Send(Challenge{own_nonce_});
  return {};
}

std::string Handshake::ProofOf(Side side, std::string_view binding) const {
  const bool is_slave = side_ == Side::kSlave;
  std::string text = fmt::format("MemLink {}{}{}{}", side == Side::kSlave ? "slave" : "master",
                                 is_slave ? own_nonce_ : peer_nonce_,
                                 is_slave ? peer_nonce_ : own_nonce_, binding);
  std::string code(32, '\0');
  // A null key would mean something else than an empty one.
  if (HMAC(EVP_sha256(), secret_.empty() ? "" : secret_.data(), static_cast<int>(secret_.size()),
           BytesIn(text), text.size(), BytesIn(code), nullptr) == nullptr) {
    throw std::bad_alloc();
  }
  return code;
}

}  // namespace memlink::replication
