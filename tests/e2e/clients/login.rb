# Usage: login.rb PORT USER PASSWORD CERTIFICATE. Prints what it has read back through TLS.
require 'dalli'
require 'openssl'

Dalli.logger.level = Logger::FATAL
tls = OpenSSL::SSL::SSLContext.new
tls.ca_file = ARGV[3]
tls.verify_mode = OpenSSL::SSL::VERIFY_PEER
client = Dalli::Client.new("127.0.0.1:#{ARGV[0]}", username: ARGV[1], password: ARGV[2],
                                                   ssl_context: tls, socket_timeout: 30)
client.set('profile', { 'posts' => 3 })
print client.get('profile')['posts']
