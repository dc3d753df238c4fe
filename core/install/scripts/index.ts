import type { InstallerSubject, Installers } from "../../publish/installers.ts";
import { releaseFolderName } from "../layout.ts";
import { buildsOf, type ScriptValues } from "./builds.ts";
import { powerShellScript } from "./powershell.ts";
import { shellScript } from "./shell.ts";

/** The same release, URL and root give the same bytes, so a job that runs again changes nothing. */
export function writeInstallers(subject: InstallerSubject): Installers {
  const { url, release, folder, root } = subject;
  const values: ScriptValues = {
    ...{ url, release, root },
    name: releaseFolderName(folder.split("/").at(-2) ?? ""),
    id: releaseFolderName(release),
    paths: JSON.stringify([`${folder}**`]),
    builds: buildsOf(subject),
  };
  return { "install.sh": shellScript(values), "install.ps1": powerShellScript(values) };
}
