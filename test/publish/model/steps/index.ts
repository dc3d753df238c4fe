// To add a kind of write: give it a `stepKind` that runs a job and says the job's intent, and list it here.

import { begin } from "./begin.ts";
import { promote } from "./channels.ts";
import { clone, gcInClone } from "./clone.ts";
import { listElsewhere, loseFile, signOtherwise } from "./content.ts";
import { forge, loseRoleFile, replayQueue } from "./damage.ts";
import { revokeSince } from "./incident.ts";
import { append } from "./log.ts";
import { mend } from "./mend.ts";
import { approve, ceremony, reject } from "./pending.ts";
import { backUp, recover, restoreBackup } from "./recovery.ts";
import { rerun, sign } from "./releases.ts";
import { move, rename, revokeAll } from "./reorganise.ts";
import { revoke } from "./revoke.ts";
import { publish, signDraft, signKeeping, signMoving, signVersion } from "./shipping.ts";
import { apply, applyFromCommit, rotate, rotateDue, witness } from "./trust.ts";
import { gc, refresh, switchCopies, switchDownloads, wait } from "./upkeep.ts";

export const STEP_KINDS = {
  ...{ begin, sign, revoke, rerun },
  ...{ signKeeping, signMoving, signVersion, signDraft, publish, promote },
  ...{ listElsewhere, signOtherwise, loseFile },
  ...{ apply, applyFromCommit, rotate, rotateDue, witness },
  ...{ revokeAll, revokeSince, rename, move },
  ...{ approve, ceremony, reject },
  ...{ refresh, gc, switchCopies, switchDownloads, wait, clone, gcInClone },
  append,
  ...{ loseRoleFile, forge, replayQueue, mend },
  ...{ backUp, restoreBackup, recover },
};
