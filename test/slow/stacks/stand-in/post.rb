# Posts JSON with Net::HTTP: post.rb URL BODY
require "net/http"

headers = { "Authorization" => "Bearer #{ENV["LINE_CHANNEL_ACCESS_TOKEN"]}", "Content-Type" => "application/json" }
print Net::HTTP.post(URI(ARGV[0]), ARGV[1], headers).code
