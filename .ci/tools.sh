# Sourced by the scripts beside it. Needs Debian and root.
cd "$(dirname "$0")/.."

scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
# Some tests run Node as another user.
chmod 755 "$scratch"

# A test that lacks a program fails, and is not skipped.
export LINE_SIGNER_NO_SKIP=1

# What `npm ci`, the quick tests and the scenarios need.
TEST_PACKAGES=(
  python3 make g++ git curl jq openssl strace iproute2 nftables util-linux bsdutils acl faketime default-jre-headless rsync zsh
  redis-server prometheus systemd tinyproxy-bin
  softhsm2 opensc p11-kit p11-kit-modules swtpm libtpm2-pkcs11-1 libtss2-tcti-swtpm0
)
command -v kubectl >/dev/null || TEST_PACKAGES+=(kubernetes-client)

install_packages() {
  apt-get update -qq
  DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "$@"
}

# `install_conda VARIABLE PACKAGE PROGRAM` exports the path of that program. Unless the variable is set already, this
# installs conda-forge's package.
install_conda() {
  local variable="$1"
  if [ -n "${!variable:-}" ]; then return; fi
  if ! command -v micromamba >/dev/null; then
    echo "Set $variable to the path of $2, or install micromamba." >&2
    exit 1
  fi
  micromamba create --yes --quiet --prefix "$scratch/$variable" --channel conda-forge "$2"
  export "$variable=$scratch/$variable/bin/$3"
}

# `install_node 26` exports NODE26, the path of that version.
install_node() {
  install_conda "NODE$1" "nodejs=$1" node
}

# `on_node 26 COMMAND...` runs the command on NODE26. Only Node changes, and not the programs installed beside it.
on_node() {
  local variable="NODE$1" folder="$scratch/node$1"
  "${!variable}" --version | grep "^v$1\."
  mkdir -p "$folder"
  ln -sf "${!variable}" "$folder/node"
  PATH="$folder:$PATH" "${@:2}"
}
