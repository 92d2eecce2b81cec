<?php
// Posts JSON with PHP's streams: post-stream.php URL BODY
$context = stream_context_create(["http" => [
    "method" => "POST",
    "header" => ["Authorization: Bearer " . getenv("LINE_CHANNEL_ACCESS_TOKEN"), "Content-Type: application/json"],
    "content" => $argv[2],
]]);
if (file_get_contents($argv[1], false, $context) === false) exit(1);
echo explode(" ", $http_response_header[0])[1];
