/*
 * SoftHSM with the habits of other modules. It appends the calls that open and close things to the file $ODD_CALLS.
 * While the file $ODD_HABIT holds one of the words below, it has that habit.
 */
#include <dlfcn.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

typedef unsigned long word;
typedef word (*function)(word, word, word, word, word);
typedef struct {
  char version[2];
  function at[68];
} list;

enum { INITIALIZE, FINALIZE, TOKEN_INFO = 6, OPEN = 12, CLOSE, LOGIN = 18, LOGOUT, SIGN_INIT = 42 };
enum { GENERAL_ERROR = 5, PIN_LOCKED = 0xa4, LABEL_BYTES = 32 };

static list *real, odd;

static int has(const char *habit) {
  char text[32] = "";
  FILE *file = fopen(getenv("ODD_HABIT"), "r");
  if (!file) return 0;
  fgets(text, sizeof text, file);
  fclose(file);
  return strcmp(text, habit) == 0;
}

static void note(const char *call) {
  FILE *file = fopen(getenv("ODD_CALLS"), "a");
  fprintf(file, "%s\n", call);
  fclose(file);
}

#define ARGUMENTS word a, word b, word c, word d, word e
#define PASS(index) real->at[index](a, b, c, d, e)

static word initialize(ARGUMENTS) {
  note("initialize");
  while (has("slow")) usleep(10000);
  if (!has("no connector")) return PASS(INITIALIZE);
  fprintf(stderr, "cannot reach\nthe connector\n");
  return GENERAL_ERROR;
}

static word token_info(ARGUMENTS) {
  word result = PASS(TOKEN_INFO);
  char *label = (char *)b;
  for (int n = LABEL_BYTES - 1; n >= 0 && label[n] == ' '; n--) label[n] = 0;
  return result;
}

static word login(ARGUMENTS) {
  note("login");
  if (!has("locked")) return PASS(LOGIN);
  fprintf(stderr, "login with %.*s\n", (int)d, (char *)c);
  return PIN_LOCKED;
}

static word sign_init(ARGUMENTS) {
  word result = PASS(SIGN_INIT);
  return result && has("vague") ? GENERAL_ERROR : result;
}

static word finalize(ARGUMENTS) { return note("finalize"), PASS(FINALIZE); }
static word open_session(ARGUMENTS) { return note("open"), PASS(OPEN); }
static word close_session(ARGUMENTS) { return note("close"), PASS(CLOSE); }
static word logout(ARGUMENTS) { return note("logout"), PASS(LOGOUT); }

word C_GetFunctionList(list **out) {
  word (*get)(list **) = dlsym(dlopen(SOFTHSM, RTLD_NOW), "C_GetFunctionList");
  get(&real);
  odd = *real;
  odd.at[INITIALIZE] = initialize;
  odd.at[FINALIZE] = finalize;
  odd.at[TOKEN_INFO] = token_info;
  odd.at[OPEN] = open_session;
  odd.at[CLOSE] = close_session;
  odd.at[LOGIN] = login;
  odd.at[LOGOUT] = logout;
  odd.at[SIGN_INIT] = sign_init;
  *out = &odd;
  return 0;
}
