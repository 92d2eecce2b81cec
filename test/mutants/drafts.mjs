/** Samples, and the `messages` commands. all.mjs says what a row holds. */
const WRITER = "gateway/policy/samples.ts";
const JUDGE = "operator/messages/judge.ts";

export default [
  ["samples follow no link", WRITER, " | O_NOFOLLOW | O_NONBLOCK", " | O_NONBLOCK", "test/gateway/samples", "symbolic"],
  ["samples are private", WRITER, "await file.chmod(0o600)", "await 0", "test/gateway/samples", "private again"],
  ["samples are bounded", WRITER, "bytes.length > MAX_SAMPLES_BYTES", "0 < 0", "test/gateway/samples", "its bound"],
  [
    "samples spare other files",
    WRITER,
    "!LINE_START.startsWith(",
    "!((_) => true)(",
    "test/gateway/samples",
    "other than",
  ],
  [
    "a test passes nothing on trial",
    JUDGE,
    "{ ...gateway, trial: false }",
    "{}",
    "test/operator/messages",
    "a trial of",
  ],
  ["a test needs each file", JUDGE, "findings.throwProblems();", "", "test/operator/messages", "approves nothing"],
  ["a test heeds allow", JUDGE, "opened === route", "true", "test/operator/messages", "may not"],
  ["a test heeds disabled", JUDGE, "client.disabled || ", "", "test/operator/messages", "is disabled"],
  [
    "a draft hides no character",
    "operator/messages/layout.ts",
    ".replace(HIDDEN, spell)",
    "",
    "test/operator/messages",
    "hidden",
  ],
  [
    "a draft approves no free text",
    "messages/draft-kinds.ts",
    "isTooOpen = openLength > 5 * fixedLength ||",
    "isTooOpen =",
    "test/messages/draft",
    "free replies become",
  ],
];
