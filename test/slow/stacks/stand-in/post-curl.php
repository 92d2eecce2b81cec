<?php
// Posts JSON with PHP's curl, as Guzzle does: post-curl.php URL BODY
$call = curl_init($argv[1]);
curl_setopt_array($call, [
    CURLOPT_HTTPHEADER => ["Authorization: Bearer " . getenv("LINE_CHANNEL_ACCESS_TOKEN"), "Content-Type: application/json"],
    CURLOPT_POSTFIELDS => $argv[2],
    CURLOPT_RETURNTRANSFER => true,
]);
if (curl_exec($call) === false) throw new Exception(curl_error($call));
echo curl_getinfo($call, CURLINFO_RESPONSE_CODE);
