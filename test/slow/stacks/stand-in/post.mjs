// Posts JSON with fetch: post.mjs URL BODY
const [url, body] = process.argv.slice(2);
const headers = {
  authorization: `Bearer ${process.env.LINE_CHANNEL_ACCESS_TOKEN}`,
  "content-type": "application/json",
};
process.stdout.write(String((await fetch(url, { method: "POST", headers, body })).status));
