import { LAYOUT } from "../layout.ts";
import type { Build, ScriptValues } from "./builds.ts";

/** PowerShell ends a string at a typographic quote too, and its version 5 reads a file in the system's code page. */
function quoted(text: string): string {
  const escaped = text.replace(/[^ -~]|['\\]/g, (one) => `\\u${one.charCodeAt(0).toString(16).padStart(4, "0")}`);
  return escaped === text ? `'${text}'` : `(Text '${escaped}')`;
}

function entryOf({ platforms, files, record }: Build): string {
  const lines = files.map(({ kind, sha256, source, path, stem }) => {
    const fields = Object.entries({ Kind: kind, Sha256: sha256, Source: source, Path: path, Stem: stem });
    return `      @{ ${fields.map(([field, value]) => `${field} = ${quoted(value)}`).join("; ")} }\n`;
  });
  return `  @{
    Platforms = @(${platforms.map(quoted).join(", ")})
    Record = ${quoted(JSON.stringify(record))}
    Files = @(\n${lines.join("")}    )
  }\n`;
}

/** For Windows PowerShell 5.1, and PowerShell 7 on any system. It throws, since `exit` would close the user's window. */
export function powerShellScript({ url, release, name, id, paths, root, builds }: ScriptValues): string {
  return `# Installs one release into $env:INSTALL_DIR\\current, and checks each file against a hash below. Written by tufseal.
# INSTALL_PLATFORM, such as windows/arm64, names another platform, and INSTALL_URL a copy of the repository.
# PowerShell reads up to the last brace before it runs anything, so a script that is cut short does nothing.
& {
$ErrorActionPreference = 'Stop'

# Names are escaped, so that this file is ASCII and holds no quote of theirs.
function Text($escaped) { [regex]::Unescape($escaped) }

$url = ${quoted(url)}
$release = ${quoted(release)}
$name = ${quoted(name)}
$id = ${quoted(id)}
$paths = ${quoted(paths)}
$root = ${quoted(root)}
$builds = @(
${builds.map(entryOf).join("")})

$onWindows = [IO.Path]::DirectorySeparatorChar -eq '\\'

function Get-Platform {
  if ($onWindows) {
    $arch = if ($env:PROCESSOR_ARCHITEW6432) { $env:PROCESSOR_ARCHITEW6432 } else { $env:PROCESSOR_ARCHITECTURE }
    return "windows/$($arch.ToLowerInvariant() -replace '^x86$', '386')/msvc"
  }
  $runtime = [Runtime.InteropServices.RuntimeInformation]
  $arch = "$($runtime::OSArchitecture)".ToLowerInvariant() -replace '^x64$', 'amd64' -replace '^arm$', 'arm/v7'
  if ($IsMacOS) { return "darwin/$arch" }
  if ($runtime::RuntimeIdentifier -match 'musl|alpine') { "linux/$arch/musl" } else { "linux/$arch/gnu" }
}

function Join($folder, $below) { [IO.Path]::GetFullPath([IO.Path]::Combine($folder, $below)) }
function New-Folder($path) { [void][IO.Directory]::CreateDirectory($path) }
function Get-Entries($folder) { if ([IO.Directory]::Exists($folder)) { ([IO.DirectoryInfo]$folder).GetFileSystemInfos() } }
function Test-Link($entry) { $entry.Attributes -band [IO.FileAttributes]::ReparsePoint }
function Assert-Success($what) { if ($LASTEXITCODE -ne 0) { throw "install.ps1: cannot $what" } }

function Write-File($path, $text) {
  $written = Join $work 'written'
  [IO.File]::WriteAllText($written, $text)
  if ([IO.File]::Exists($path)) { [IO.File]::Replace($written, $path, [NullString]::Value) } else { [IO.File]::Move($written, $path) }
}

function Assert-Folder {
  if (-not [IO.Directory]::Exists((Join $dir '${LAYOUT.own}'))) {
    if (Get-Entries $dir | Where-Object Name -ne 'lost+found') {
      throw "install.ps1: $dir holds other things: set INSTALL_DIR to a new or an empty folder"
    }
  } elseif ([IO.File]::Exists($state) -and [IO.File]::ReadAllText($state) -cnotmatch ('"' + [regex]::Escape($url) + '/?"')) {
    throw "install.ps1: $dir follows another repository: set INSTALL_DIR to another folder"
  } elseif ($link -and -not (Test-Link $link)) {
    throw "install.ps1: $current is not a link: update it with tufseal sync"
  } elseif (Get-Entries (Join $dir '${LAYOUT.locks}') | Where-Object LastWriteTimeUtc -gt ([DateTime]::UtcNow.AddMinutes(-1))) {
    throw "install.ps1: tufseal sync is at work in \${dir}: try again in a minute"
  }
}

function Receive-File($file) {
  $path = Join $work $file.Sha256
  try { (New-Object Net.WebClient).DownloadFile("$url/$($file.Source)", $path) }
  catch { throw "install.ps1: cannot download $url/$($file.Source): $($_.Exception.GetBaseException().Message)" }
  if ((Get-FileHash -LiteralPath $path -Algorithm SHA256).Hash -ne $file.Sha256) {
    throw "install.ps1: $($file.Path) does not have the hash that was signed, so nothing was installed"
  }
}

function Get-Identity($entry) {
  if (Test-Link $entry) { "link $($entry.Target)" } elseif ($entry -is [IO.DirectoryInfo]) { 'folder' }
  else { (Get-FileHash -LiteralPath $entry.FullName -Algorithm SHA256).Hash }
}

# Two archives may hold one name only if it has the same content in both.
function Clear-Place($entry, $place) {
  if (-not (Test-Path -LiteralPath $place)) { return }
  $present = Get-Item -LiteralPath $place -Force
  $identity = Get-Identity $present
  if ($identity -cne (Get-Identity $entry)) { throw "install.ps1: two files would be unpacked to $($place.Substring($staged.Length + 1))" }
  if ($identity -ne 'folder') { $present.Delete() }
}

function Move-Entries($from, $to) {
  New-Folder $to
  foreach ($entry in Get-Entries $from) {
    $place = Join $to $entry.Name
    Clear-Place $entry $place
    if ([IO.Directory]::Exists($place) -and -not (Test-Link $entry)) { Move-Entries $entry.FullName $place }
    else { $entry.MoveTo($place) }
  }
}

function Expand-File($file, $archive, $to) {
  $from = Join $work ([IO.Path]::GetRandomFileName())
  New-Folder $from
  if ($file.Kind -eq 'zip') {
    Add-Type -AssemblyName System.IO.Compression.FileSystem
    [IO.Compression.ZipFile]::ExtractToDirectory($archive, $from)
  } else {
    # Git's tar, which may come first on the PATH, takes a drive letter for a host.
    $tar = if ($onWindows) { Join $env:SystemRoot 'System32/tar.exe' } else { 'tar' }
    & $tar -xof $archive -C $from
    Assert-Success "unpack $($file.Path)"
  }
  # A folder that only wraps the entries is left out.
  $top = @(Get-Entries $from)
  $isOneFolder = $top.Count -eq 1 -and $top[0] -is [IO.DirectoryInfo] -and -not (Test-Link $top[0])
  if ($isOneFolder -and ($top[0].Name -ceq $file.Stem -or $top[0].Name -match '[0-9]\\.[0-9]')) { $from = $top[0].FullName }
  Move-Entries $from $to
  # tufseal sync checks the unpacked files against the archive.
  [IO.File]::Copy($archive, (Join $downloads $file.Sha256), $true)
}

function Add-File($file) {
  $fetched = Join $work $file.Sha256
  $place = Join $staged $file.Path
  $folder = [IO.Path]::GetDirectoryName($place)
  if ($file.Kind -notin 'file', 'program') { return Expand-File $file $fetched $folder }
  New-Folder $folder
  Clear-Place ([IO.FileInfo]$fetched) $place
  [IO.File]::Copy($fetched, $place)
  if ($file.Kind -eq 'program' -and -not $onWindows) {
    & chmod '+x' "$place"
    Assert-Success "make $($file.Path) a program"
  }
}

function Switch-Release {
  Write-File (Join $records "$id.json") $build.Record
  [IO.Directory]::Move($staged, (Join $releases $id))
  # A root that is there may be newer.
  $pin = Join $dir '${LAYOUT.metadata}/root.json'
  if (-not [IO.File]::Exists($pin)) { Write-File $pin $root }
  if ($onWindows) {
    # Unlike a symbolic link, a junction takes no privilege.
    $next = Join $work 'link'
    [void](New-Item -ItemType Junction -Path $next -Value (Join $releases $id))
    if ($link) { [IO.Directory]::Delete($current) }
    [IO.Directory]::Move($next, $current)
  } else {
    & ln -sfn "${LAYOUT.releases}/$id" "$current"
    Assert-Success "link $current"
  }
  $asked = if ($env:INSTALL_PLATFORM) { $platform } else { 'auto' }
  $selection = '{"paths":' + $paths + ',"platform":"' + $asked + '","unpack":true}'
  $ids = '"current":"' + $id + '"' + $(if ($previous) { ',"previous":"' + $previous + '"' })
  Write-File $state ('{"format":1,"settings":{"store":"' + $url + '"},"selection":' + $selection + ',' + $ids + '}')
}

function Remove-Older {
  foreach ($record in Get-Entries $records | Where-Object { $_.Extension -eq '.json' -and $_.BaseName -notin $id, $previous }) {
    # Windows does not remove a program that is running.
    try { [IO.Directory]::Delete((Join $releases $record.BaseName), $true); $record.Delete() } catch { Write-Warning $_ }
  }
  $kept = -join (Get-Entries $records | ForEach-Object { [IO.File]::ReadAllText($_.FullName) })
  Get-Entries $downloads | Where-Object { -not $kept.Contains($_.Name) } | ForEach-Object { $_.Delete() }
}

if ($env:INSTALL_URL) { $url = $env:INSTALL_URL.TrimEnd('/') }
if ("$url$env:INSTALL_PLATFORM" -match '["\\\\]') { throw 'install.ps1: INSTALL_URL and INSTALL_PLATFORM may hold no quote or backslash' }
$platform = if ($env:INSTALL_PLATFORM) { $env:INSTALL_PLATFORM } else { Get-Platform }
if ($platform -notmatch '/(gnu|musl|msvc)$') { $platform = $platform -replace '^linux/.+', '$0/gnu' -replace '^windows/.+', '$0/msvc' }
$build = $builds | Where-Object { $_.Platforms.Count -eq 0 -or $_.Platforms -ccontains $platform }
if (-not $build) { throw "install.ps1: $release has no files for $platform, only for $($builds.Platforms -join ', ')" }

$dir = if ($env:INSTALL_DIR) { $env:INSTALL_DIR } else { Join ([Environment]::GetFolderPath('LocalApplicationData', 'Create')) $name }
$dir = Join $ExecutionContext.SessionState.Path.CurrentFileSystemLocation.ProviderPath $dir
$state = Join $dir '${LAYOUT.state}'
$records = Join $dir '${LAYOUT.records}'
$releases = Join $dir '${LAYOUT.releases}'
$downloads = Join $dir '${LAYOUT.downloads}'
$current = Join $dir '${LAYOUT.current}'
$link = Get-Entries $dir | Where-Object Name -eq '${LAYOUT.current}'
Assert-Folder
$previous = if ($link) { [IO.Path]::GetFileName("$($link.Target)".TrimEnd('\\')) }
$unique = [Guid]::NewGuid().ToString('N').Substring(0, 8)
$id = "$id-$unique"
$work = Join $dir "${LAYOUT.staging}/$unique"
$staged = Join $work 'release'
foreach ($folder in $staged, $records, $releases, $downloads, (Join $dir '${LAYOUT.metadata}')) { New-Folder $folder }
# Windows PowerShell may have TLS 1.2 turned off.
if ([int][Net.ServicePointManager]::SecurityProtocol -ne 0) { [Net.ServicePointManager]::SecurityProtocol = [Net.ServicePointManager]::SecurityProtocol -bor 3072 }
try {
  foreach ($file in $build.Files) { Receive-File $file }
  foreach ($file in $build.Files) { Add-File $file }
  Switch-Release
  Remove-Older
} finally {
  [IO.Directory]::Delete($work, $true)
}
$programs = if ([IO.Directory]::Exists((Join $current 'bin'))) { Join $current 'bin' } else { $current }
"Installed $release in $current"
if ($programs -notin $env:PATH.Split([IO.Path]::PathSeparator)) { "Add $programs to your PATH." }
}
`;
}
