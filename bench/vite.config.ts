export default {
  resolve: {
    // The tests' servers import Vitest's hooks, which refuse to load outside a test run. The benchmark never calls them.
    alias: { vitest: "node:test" },
    mainFields: [],
  },
  ssr: { resolve: { conditions: ["node"], mainFields: [] } },
};
