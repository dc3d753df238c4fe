import { LAYOUT } from "../layout.ts";
import type { Build, ScriptValues } from "./builds.ts";

function quoted(text: string): string {
  return `'${text.replaceAll("'", `'\\''`)}'`;
}

function branchOf({ platforms, files, record }: Build): string {
  const calls = files.map(({ kind, sha256, source, path, stem }) => {
    return `      "$1" ${[kind, sha256, source, path, stem].map(quoted).join(" ")}\n`;
  });
  return `    ${platforms.join(" | ") || "*"})\n      record=${quoted(JSON.stringify(record))}\n${calls.join("")}      ;;\n`;
}

/** For any POSIX shell, with the tools of GNU, BusyBox, macOS or a BSD. */
export function shellScript({ url, release, name, id, paths, root, builds }: ScriptValues): string {
  const known = builds.flatMap(({ platforms }) => platforms).join(", ");
  const otherwise = known && `    *) fail "$release has no files for $platform, only for ${known}" ;;\n`;
  return `#!/bin/sh
# Installs one release into $INSTALL_DIR/current, and checks each file against a hash below. Written by tufseal.
# INSTALL_PLATFORM, such as linux/arm64 or linux/amd64/musl, names another platform, and INSTALL_URL a copy of the repository.
# The shell reads up to the last brace before it runs anything, so a script that is cut short does nothing.
# shellcheck disable=SC1003,SC1111,SC1112,SC2016,SC2088 # Names stand in single quotes, and are meant as they are.
{
set -eu

url=${quoted(url)}
release=${quoted(release)}
name=${quoted(name)}
id=${quoted(id)}
paths=${quoted(paths)}
root=${quoted(root)}

# Calls $1 for each of the platform's files.
each_file() {
  case $platform in
${builds.map(branchOf).join("")}${otherwise}  esac
}

fail() {
  printf 'install.sh: %s\\n' "$1" >&2
  exit 1
}

has() {
  command -v "$1" >/dev/null 2>&1
}

has_glibc() {
  case $(ldd --version 2>&1) in *musl*) return 1 ;; *GLIBC* | *'GNU libc'*) return 0 ;; esac
  for one in /lib*/ld-linux*; do [ ! -e "$one" ] || return 0; done
  return 1
}

detect_platform() {
  os=$(uname -s | tr '[:upper:]' '[:lower:]')
  arch=$(uname -m)
  case $arch in
    x86_64) arch=amd64 ;;
    aarch64) arch=arm64 ;;
    i?86) arch=386 ;;
    armv6*) arch=arm/v6 ;;
    armv7* | armv8*) arch=arm/v7 ;;
    loongarch64) arch=loong64 ;;
  esac
  platform=$os/$arch
  case $os in
    linux) if has_glibc; then platform=$platform/gnu; else platform=$platform/musl; fi ;;
    # Under Rosetta, uname names the processor that is emulated.
    darwin) if [ "$(sysctl -n sysctl.proc_translated 2>/dev/null)" = 1 ]; then platform=darwin/arm64; fi ;;
    mingw* | msys* | cygwin*) fail "on Windows, use install.ps1" ;;
  esac
}

check_folder() {
  if [ ! -d "$own" ]; then
    for one in "$dir"/* "$dir"/.[!.]* "$dir"/..?*; do
      if [ "$one" != "$dir/lost+found" ] && { [ -e "$one" ] || [ -L "$one" ]; }; then
        fail "$dir holds other things: set INSTALL_DIR to a new or an empty folder"
      fi
    done
  elif [ -f "$state" ] && ! grep -qF -e "\\"$url\\"" -e "\\"$url/\\"" "$state"; then
    fail "$dir follows another repository: set INSTALL_DIR to another folder"
  elif [ -d "$current" ] && [ ! -L "$current" ]; then
    fail "$current is not a link: update it with tufseal sync"
  elif [ -n "$(find "$dir/${LAYOUT.locks}" -type f -mmin -1 2>/dev/null)" ]; then
    fail "tufseal sync is at work in $dir: try again in a minute"
  fi
}

download() {
  if has curl; then curl -fsSL --retry 2 -o "$2" "$1"
  elif has wget; then wget -q -O "$2" "$1"
  else fail "this needs curl or wget"
  fi
}

sha256_of() {
  if has sha256sum; then sha256sum
  elif has shasum; then shasum -a 256
  elif has openssl; then openssl dgst -sha256 -r
  else fail "this needs sha256sum, shasum or openssl"
  fi <"$1" | cut -c 1-64
}

# The arguments of this and the next: the kind, the hash, the source, the path, and an archive's name without its ending.
fetch_file() {
  download "$url/$3" "$work/$2" || fail "cannot download $url/$3"
  [ "$(sha256_of "$work/$2")" = "$2" ] || fail "$4 does not have the hash that was signed, so nothing was installed"
}

place_file() {
  place=$work/release/$4
  mkdir -p "\${place%/*}"
  case $1 in
    file | program) make_room "$work/$2" "$place"; cp "$work/$2" "$place" ;;
    *) unpack "$1" "$work/$2" "\${place%/*}" "$5" ;;
  esac
  if [ "$1" = program ]; then chmod +x "$place"; fi
}

content_of() {
  if [ -L "$1" ]; then printf 'link %s' "$(readlink "$1")"
  elif [ -d "$1" ]; then echo folder
  elif [ -e "$1" ]; then sha256_of "$1"
  fi
}

# Before $1 is copied to $2. Two archives may hold one name only if it has the same content in both.
make_room() {
  [ -e "$2" ] || [ -L "$2" ] || return 0
  [ "$(content_of "$1")" = "$(content_of "$2")" ] || fail "two files would be unpacked to \${2#"$work/release/"}"
  if [ -L "$2" ] || [ ! -d "$2" ]; then rm "$2"; return; fi
  for one in "$1"/* "$1"/.[!.]* "$1"/..?*; do
    if [ -e "$one" ] || [ -L "$one" ]; then make_room "$one" "$2/\${one##*/}"; fi
  done
}

unpack() {
  from=$(mktemp -d "$work/XXXXXX")
  case $1 in
    zip) unzip -q "$2" -d "$from" ;;
    tgz) tar -xozf "$2" -C "$from" ;;
    txz) tar -xoJf "$2" -C "$from" ;;
    tar) tar -xof "$2" -C "$from" ;;
  esac
  chmod -R u+rwX "$from"
  count=0
  for one in "$from"/* "$from"/.[!.]* "$from"/..?*; do
    if [ -e "$one" ] || [ -L "$one" ]; then count=$((count + 1)) top=$one; fi
  done
  # A folder that only wraps the entries is left out.
  if [ "$count" = 1 ] && [ -d "$top" ] && [ ! -L "$top" ]; then
    case \${top##*/} in "$4" | *[0-9].[0-9]*) from=$top ;; esac
  fi
  make_room "$from" "$3"
  # The copies are this user's, and take their modes from the umask.
  cp -PR "$from/." "$3/"
  chmod -R ug-s "$3"
  # tufseal sync checks the unpacked files against the archive.
  cp "$2" "$work/kept" && mv -f "$work/kept" "$dir/${LAYOUT.downloads}/\${2##*/}"
}

write() {
  printf '%s' "$2" >"$work/written"
  mv -f "$work/written" "$1"
}

switch_to_release() {
  previous=$(readlink "$current" 2>/dev/null | sed 's|.*/||')
  write "$records/$id.json" "$record"
  mv "$work/release" "$dir/${LAYOUT.releases}/$id"
  # A root that is there may be newer.
  [ -f "$dir/${LAYOUT.metadata}/root.json" ] || write "$dir/${LAYOUT.metadata}/root.json" "$root"
  ln -s "${LAYOUT.releases}/$id" "$work/link"
  mv -fT "$work/link" "$current" 2>/dev/null || mv -fh "$work/link" "$current" 2>/dev/null || ln -sfn "${LAYOUT.releases}/$id" "$current"
  selection="{\\"paths\\":$paths,\\"platform\\":\\"\${asked:-auto}\\",\\"unpack\\":true}"
  ids="\\"current\\":\\"$id\\"\${previous:+,\\"previous\\":\\"$previous\\"}"
  write "$state" "{\\"format\\":1,\\"settings\\":{\\"store\\":\\"$url\\"},\\"selection\\":$selection,$ids}"
}

remove_older() {
  for one in "$records"/*.json; do
    old=$(basename "$one" .json)
    if [ "$old" != "$id" ] && [ "$old" != "$previous" ]; then rm -rf "$dir/${LAYOUT.releases}/\${old:?}" "$one"; fi
  done
  for one in "$dir/${LAYOUT.downloads}"/*; do
    grep -qF "\${one##*/}" "$records"/*.json || rm -f "$one"
  done
}

main() {
  url=\${INSTALL_URL:-$url}
  url=\${url%/}
  case $url\${INSTALL_PLATFORM:-} in *[\\"\\\\]*) fail "INSTALL_URL and INSTALL_PLATFORM may hold no quote or backslash" ;; esac
  platform=\${INSTALL_PLATFORM:-}
  case $platform in
    '') detect_platform ;;
    */gnu | */musl | */msvc) ;;
    linux/*) platform=$platform/gnu ;;
    windows/*) platform=$platform/msvc ;;
  esac
  asked=\${INSTALL_PLATFORM:+$platform}
  each_file :
  dir=\${INSTALL_DIR:-\${XDG_DATA_HOME:-$HOME/.local/share}/$name}
  case $dir in /*) ;; *) dir=$PWD/$dir ;; esac
  own=$dir/${LAYOUT.own} state=$dir/${LAYOUT.state} records=$dir/${LAYOUT.records} current=$dir/${LAYOUT.current}
  check_folder
  mkdir -p "$dir/${LAYOUT.staging}" "$dir/${LAYOUT.downloads}" "$dir/${LAYOUT.metadata}" "$records" "$dir/${LAYOUT.releases}"
  work=$(mktemp -d "$dir/${LAYOUT.staging}/XXXXXX")
  trap 'rm -rf "$work"' EXIT
  trap 'exit 1' HUP INT TERM
  id=$id-\${work##*/}
  each_file fetch_file
  each_file place_file
  switch_to_release
  remove_older
  programs=$current
  if [ -d "$current/bin" ]; then programs=$current/bin; fi
  printf 'Installed %s in %s\\n' "$release" "$current"
  case :$PATH: in *":$programs:"*) ;; *) printf 'Add %s to your PATH.\\n' "$programs" ;; esac
}

main </dev/null
}
`;
}
