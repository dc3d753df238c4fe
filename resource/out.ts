import { put } from "./put.ts";
import { serveStep } from "./script.ts";

serveStep(put);
