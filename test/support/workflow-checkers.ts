import { condaTool, goTool, pythonTool } from "./tools.ts";

const CHECKERS = ["zizmor==1.33.1", "check-jsonschema==0.40.0"];

export const actionlint = await goTool("actionlint", "github.com/rhysd/actionlint/cmd/actionlint@v1.7.12");
export const zizmor = await pythonTool("zizmor", CHECKERS);
export const shellcheck = await condaTool("shellcheck", "shellcheck==0.11.0");
export const checkJsonSchema = await pythonTool("check-jsonschema", CHECKERS);
