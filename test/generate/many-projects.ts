/** A config for both platforms with a delegation and a project for each number. The benchmark uses it too. */
export function manyProjects(count: number): string {
  const names = Array.from({ length: count }, (_, index) => `app-${index}`);
  const project = (name: string) => `  - name: ${name}
    source: https://github.com/example/${name}.git
    tags: "v*"
    build: { image: "node:24", run: "npm ci && npm pack" }
    files: ["*.tgz"]
    prefix: ${name}/{release}
`;
  return `store: s3://example-updates/tuf
url: https://updates.example.com
trust: { root_sha256: "${"ab".repeat(32)}" }
vault: { address: https://vault.example.com:8200 }
roles:
  root: { keys: [vault:tuf-root] }
  targets: { keys: [vault:tuf-targets] }
  snapshot: { keys: [vault:tuf-snapshot] }
  timestamp: { keys: [vault:tuf-timestamp] }
delegations:
${names.map((name) => `  - { name: ${name}, keys: [vault:tuf-${name}], paths: ["${name}/**"] }\n`).join("")}
projects:
${names.map(project).join("")}
pipelines:
  repository: https://github.com/example/trust.git
  concourse: { image: registry.example.com/tufseal:1 }
  github: { action: example/tufseal@v1 }
`;
}
