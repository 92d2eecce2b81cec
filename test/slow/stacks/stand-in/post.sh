# Posts JSON with curl: post.sh URL BODY
curl -sS -o /dev/null -w '%{http_code}' -H "Authorization: Bearer $LINE_CHANNEL_ACCESS_TOKEN" --json "$2" "$1"
