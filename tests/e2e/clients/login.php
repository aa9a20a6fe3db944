<?php
// Usage: login.php PORT USER PASSWORD. Prints what it has read back, as JSON.
$client = new Memcached();
$client->setOption(Memcached::OPT_BINARY_PROTOCOL, true);
$client->setSaslAuthData($argv[2], $argv[3]);
$client->addServer("127.0.0.1", (int)$argv[1]);
echo json_encode($client->get("k"));
