/** Completion for a shell, made from the commands' own definitions. */
import { Argument, type Command, type Option } from "commander";

/** What may follow one command or subcommand. */
interface Level {
  /** Such as ` client add`, with a space before each word. */
  path: string;
  words: string[];
  options: Option[];
}

function listLevels(command: Command, path = ""): Level[] {
  const help = command.createHelp();
  const commands = help.visibleCommands(command).filter((each) => each.name() !== "help");
  const choices = command.registeredArguments.flatMap(({ argChoices = [] }) => argChoices);
  const options = [...help.visibleOptions(command), ...help.visibleGlobalOptions(command)];
  return [
    { path, words: [...commands.map((each) => each.name()), ...choices], options },
    ...commands.flatMap((each) => listLevels(each, `${path} ${each.name()}`)),
  ];
}

/**
 * A function for both shells. It takes the word to complete and then the words before it, and sets `offer`. With no
 * offer, the shell completes the name of a file. Bash splits `--kind=st` into three words, and zsh is made to.
 */
function offerFunction(levels: Level[]): string {
  const cases = levels.map(({ path, words, options }) => {
    const flags = [...new Set(options.map(({ long }) => long).filter(Boolean))];
    const withValues = options.filter(({ required }) => required);
    const values = withValues.map(({ long, argChoices = [] }) => `${long}) offer="${argChoices.join(" ")}" ;; `);
    const rest = `*) case "$current" in -*) offer="${flags.join(" ")}" ;; *) offer="${words.join(" ")}" ;; esac ;;`;
    return `    "${path}") case "$last" in ${values.join("")}${rest} esac ;;`;
  });
  const paths = levels.slice(1).map(({ path }) => `"${path}"`);
  return `_line_signer_offer() {
  local current="$1" at="" last="" word
  shift
  for word in "$@"; do
    case "$at $word" in ${paths.join("|")}) at="$at $word" ;; esac
    [[ "$word" == "=" ]] || last="$word"
  done
  case "$at" in
${cases.join("\n")}
  esac
}
`;
}

const SHELLS: Record<string, string> = {
  bash: `_line_signer() {
  local offer current="\${COMP_WORDS[COMP_CWORD]}"
  [[ "$current" == "=" ]] && current=""
  _line_signer_offer "$current" "\${COMP_WORDS[@]:1:COMP_CWORD-1}"
  COMPREPLY=($(compgen -W "$offer" -- "$current"))
}
complete -o default -F _line_signer line-signer
`,
  zsh: `_line_signer() {
  local offer flag
  if [[ "$PREFIX" == --*=* ]]; then flag="\${PREFIX%%=*}"; compset -P 1 '*='; fi
  _line_signer_offer "$PREFIX" "\${(@)words[2,CURRENT-1]}" $flag
  if [[ -n "$offer" ]]; then compadd -- \${=offer}; else _files; fi
}
compdef _line_signer line-signer
`,
};

export function register(program: Command): void {
  program
    .command("completion")
    .description("print a script for completion; load it with: source <(line-signer completion bash)")
    .addArgument(new Argument("<shell>").choices(Object.keys(SHELLS)))
    .action((shell: string) => void process.stdout.write(offerFunction(listLevels(program)) + SHELLS[shell]));
}
