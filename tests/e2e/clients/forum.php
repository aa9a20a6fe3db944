<?php
// Usage: forum.php PORT text|binary. Prints what it has read back, as JSON.
$client = new Memcached();
$client->setOption(Memcached::OPT_BINARY_PROTOCOL, $argv[2] == "binary");
$client->addServer("127.0.0.1", (int)$argv[1]);

$client->set("profile", ["name" => "é", "posts" => 3]);
$client->set("long", str_repeat("compressed ", 1000));
$client->add("visits", 1);
$client->increment("visits", 41);
$token = $client->get("profile", null, Memcached::GET_EXTENDED)["cas"];
$swaps = [$client->cas($token, "profile", ["posts" => 4]), $client->cas($token, "profile", [])];
$writes = [$client->set("@list|create|b|12|4", ""), $client->set("@list|insert|b|3|0", "thread-42"),
           $client->set("@list|create|b|12|4", "")];
echo json_encode([
    "items" => $client->getMulti(["profile", "visits", "absent"]),
    "long" => strlen($client->get("long")), "swaps" => $swaps,
    "touched" => $client->touch("visits", 100), "writes" => $writes,
    "page" => $client->get("@list|range|b|3|0|20"),
    "version" => array_values($client->getVersion())[0],
]);
