import { defineConfig } from "vitest/config";

export default defineConfig({
  test: {
    include: ["test/**/*.test.ts"],
    globalSetup: ["test/support/build.ts"],
    env: { AWS_EC2_METADATA_DISABLED: "true" },
    testTimeout: 180_000,
    hookTimeout: 600_000,
  },
});
