import { fetchVersion } from "./fetch.ts";
import { serveStep } from "./script.ts";

serveStep(fetchVersion);
