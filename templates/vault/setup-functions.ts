/** Where a generated role puts the token's issuer. By this the script also knows its roles on a mount that it no longer uses. */
export const ISSUER_FIELD = "tufseal_issuer";

/** The part of `setup.sh` that is the same for every config. The lines before it set the variables that it reads. */
export const FUNCTIONS = `
case "$*" in
  "") settled= ;;
  --prune) settled=yes ;;
  *) echo "usage: $0 [--prune]" >&2; exit 2 ;;
esac
if [ -z "\${VAULT_CLI:-}" ]; then
  if command -v vault >/dev/null; then VAULT_CLI=vault; else VAULT_CLI=bao; fi
fi
command -v "$VAULT_CLI" >/dev/null || { echo "error: install vault or bao, or name it in VAULT_CLI" >&2; exit 1; }
here=$(dirname "$0")
cli() { "$VAULT_CLI" "$@"; }
exists() { cli read "$1" >/dev/null 2>&1; }
is_ours() { cli policy read "$1" | grep -qxF -- "$owner"; }
names() { grep -o "\\"$prefix-[^\\"]*\\"" | tr -d '"' || true; }
holds() { printf '%s\\n' "$1" | grep -qxF -- "$2"; }

# Warnings come last, where they are seen.
warnings=
warn() {
  warnings="\${warnings}warning: $*
"
}
report() {
  [ "$settled" != no ] || warn "that is because $reason. Run this again after the change is published, or with --prune."
  printf '%s' "$warnings" >&2
}

# Whether the config is merged and published, so that no running job needs what it has dropped. Asked once.
is_settled() {
  if [ -z "$settled" ]; then
    settled=no differs=0
    git -C "$here" diff --quiet "origin/$branch" -- "$config" 2>/dev/null || differs=$?
    # Outside a clone git fails in another way, or finds no such branch.
    if [ $differs = 1 ] && git -C "$here" rev-parse --verify --quiet "origin/$branch" >/dev/null 2>&1; then
      reason="the config differs from that of origin/$branch"
    elif ! plan=$("\${TUFSEAL:-tufseal}" plan --json --config "$here/$config" \\
      --vault-address "$VAULT_ADDR" --vault-auth-method token </dev/null); then
      reason="tufseal plan failed (TUFSEAL names the program)"
    elif ! printf '%s' "$plan" | tr -d ' \\n' | grep -qF '"changes":[]'; then
      reason="the published repository differs from the config"
    else
      settled=yes
    fi
  fi
  [ "$settled" = yes ]
}

# mount auth|secrets TYPE PATH
mount() {
  mounted=$(cli "$1" list -format=json)
  printf '%s\\n' "$mounted" | grep -qF "\\"$3/\\":" || cli "$1" enable -path="$3" "$2"
}

# watermark_engine PATH. An engine of another kind is not changed, since it holds other people's secrets.
watermark_engine() {
  mount secrets kv-v2 "$1"
  cli read -field=options "sys/mounts/$1/tune" 2>/dev/null | grep -qF version:2 && return
  echo "error: $1/ is no KV version 2 engine, which the watermark needs: set vault.watermark to OTHER-MOUNT/PATH" >&2
  exit 1
}

# issuer MOUNT URL. A mount that trusts another issuer is not changed, since other jobs may log in there.
issuer() {
  mount auth jwt "$1"
  url=$(printf '%s' "$2" | sed 's,/*$,,')
  if ! exists "auth/$1/config"; then
    [ -n "$url" ] || { echo "error: set CONCOURSE_URL to Concourse's external URL" >&2; exit 1; }
    cli write "auth/$1/config" oidc_discovery_url="$url" bound_issuer="$url"
    return
  fi
  trusted=$(cli read -field=bound_issuer "auth/$1/config")
  [ -n "$trusted" ] || trusted=$(cli read -field=oidc_discovery_url "auth/$1/config")
  if [ -n "$url" ] && [ -n "$trusted" ] && [ "$trusted" != "$url" ]; then
    warn "auth/$1 trusts the issuer $trusted, so no job of $url can log in. Choose another auth_mount, or run:
  $VAULT_CLI write auth/$1/config oidc_discovery_url=$url bound_issuer=$url"
  fi
}

# key NAME [TYPE]
key() { exists "$transit/keys/$1" || cli write "$transit/keys/$1" "type=\${2:-ecdsa-p256}" >/dev/null; }

# policy NAME [KEY...]. These keys are the job's share of a threshold. If one of them is new to it, it keeps no old
# key, because it could then give two signatures.
wanted=
policy() {
  name=$1 file=$here/policies/$1.hcl old=
  shift
  wanted="$wanted
$name"
  if holds "$existing" "$name"; then old=$(cli policy read "$name"); fi
  holds "$old" "$owner" || old=
  for share in "$@"; do
    holds "$old" "path \\"$transit/sign/$share\\" {" || old=
  done
  dropped=$(printf '%s\\n' "$old" | awk 'NR == FNR { sub(/\\r$/, ""); new[$0]; next }
    /^path / { dropped = !($0 in new) } dropped' "$file" -)
  if [ -z "$dropped" ] || is_settled; then
    dropped=
  else
    warn "the policy $name keeps$(printf '%s\\n' "$dropped" | awk -F '"' '/^path / { printf " %s", $2 }')"
  fi
  { tr -d '\\r' <"$file"; [ -z "$dropped" ] || printf '\\n%s\\n' "$dropped"; } | cli policy write "$name" -
}

# repository_id HOST OWNER/NAME ROLE. A stranger can take a name after a rename, so an ID that the role has is kept.
repository_id() {
  bound=$(cli read -format=json "$3" 2>/dev/null | tr -d ' \\n')
  case $bound in
    *"\\"repository\\":\\"$2\\""*) id=$(printf '%s' "$bound" | sed -n 's/.*"repository_id":"\\([0-9]*\\)".*/\\1/p') ;;
    *) id= ;;
  esac
  [ -n "$id" ] || id=$(gh api --hostname "$1" "repos/$2" --jq .id </dev/null) || id=
  case $id in
    "" | *[!0-9]*)
      echo "error: cannot look up the ID of $2: log in with gh, or set repository_id in the config" >&2
      exit 1 ;;
  esac
  echo "$id"
}

# role MOUNT NAME [REPOSITORY_ID], with the role on stdin
role() {
  sed "s/\\"LOOKED_UP\\"/\\"\${3:-}\\"/" | cli write "auth/$1/role/$2" - >/dev/null
  wanted="$wanted
$1/$2"
}

# prune MOUNT... Takes away the roles and policies that the config no longer gives. Keys are never removed.
prune() {
  known=$(printf '%s\\n' "$@")
  for at in $(cli auth list -format=table | awk '$2 == "jwt" || $2 == "oidc" { sub(/\\/$/, "", $1); print $1 }'); do
    for name in $(cli list -format=json "auth/$at/role" 2>/dev/null | names); do
      if holds "$wanted" "$at/$name" || ! is_ours "$name"; then continue; fi
      holds "$known" "$at" || cli read -format=json "auth/$at/role/$name" | grep -qF ${ISSUER_FIELD} || continue
      if [ "$name" = "$prefix-refresh" ] && ! is_settled; then
        warn "the role auth/$at/role/$name stays"
      else
        cli delete "auth/$at/role/$name"
      fi
    done
  done
  for name in $existing; do
    if ! holds "$wanted" "$name" && is_ours "$name"; then cli policy delete "$name"; fi
  done
}

existing=$(cli policy list -format=json)
existing=$(printf '%s\\n' "$existing" | names)
if holds "$existing" "$prefix-refresh" && ! is_ours "$prefix-refresh"; then
  echo "error: the policy $prefix-refresh is another config's: set pipelines.prefix, or delete that policy" >&2
  exit 1
fi
`;
