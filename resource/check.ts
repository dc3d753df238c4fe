import { serve } from "./script.ts";
import { listVersions } from "./versions.ts";

serve(listVersions);
