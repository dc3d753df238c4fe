const MIB = 1024 * 1024;

/** Bounds on untrusted input, each well above real use. */
export const LIMITS = {
  rootBytes: 1 * MIB,
  /** python-tuf and go-tuf read no more of a root, and one that is written stays for good. */
  writtenRootBytes: 512_000,
  timestampBytes: 64 * 1024,
  /** A snapshot or targets role whose length is not given by the role above it. */
  unlistedBytes: 32 * MIB,
  /** Any metadata file, whatever length is given for it. */
  metadataBytes: 256 * MIB,
  jsonDepth: 64,
  /** Beyond the first `freeContainers` maps and lists, a file needs this many bytes for each. Real files have over 20. */
  bytesPerContainer: 16,
  freeContainers: 65_536,
  /** In a file that carries changes, each value beyond the first `freeValues` needs this many bytes. */
  bytesPerValue: 8,
  freeValues: 1_000_000,
  rootRotations: 1024,
  /** Roles visited in one look-up, as in every other client. */
  rolesPerLookup: 32,
  /** Delegation chains followed in one listing. */
  rolesPerListing: 100_000,
  delegations: 10_000,
  /** Each signature is checked against the whole file. */
  keysPerRole: 100,
  bins: 16_384,
  targetNameBytes: 900,
  /** A stored name is a 64-digit hash, a dot and the last segment; file systems allow 255 bytes. */
  baseNameBytes: 190,
  roleNameLength: 100,
  releaseNameLength: 200,
  /** Why something was revoked, which is stored with each of its targets. */
  reasonLength: 200,
  lifetimeSeconds: 1000 * 365 * 86_400,
  /** How far a proposal's version may be ahead of its predecessor's. */
  versionJump: 1000,
  /** The timestamp records the patterns in `downloads`, and python-tuf reads only 16 KiB of it. */
  downloadPatternBytes: 4096,
  proposalsPerRole: 256,
  /** The config and every other text file that users write. */
  textFileBytes: 16 * MIB,
  yamlAliases: 10_000,
  /** An image's manifest or index, as in the registry specification. */
  manifestBytes: 4 * MIB,
  sbomBytes: 32 * MIB,
  /** A signature, an attestation or a record in a registry. An SBOM grows by a third in its attestation. */
  registryBlobBytes: 64 * MIB,
  /** All the JSON files of one image archive together. */
  archiveJsonBytes: 64 * MIB,
  /** What one archive may unpack to: the first `freeUnpackedBytes`, and `unpackedGrowth` times its own size. */
  unpackedBytes: 32_768 * MIB,
  freeUnpackedBytes: 128 * MIB,
  unpackedGrowth: 100,
  unpackedEntries: 100_000,
  /** Values in the config, counted once its aliases are expanded. */
  yamlValues: 1_000_000,
  /** Words and punctuation marks in the config, each of which costs the parser some hundred bytes. */
  yamlTokens: 1_000_000,
  pathDepth: 32,
  /** Patterns that one path's `{a,b}` choices stand for. */
  pathChoices: 64,
  /** The same for a pattern that selects files or targets, such as `part-{1..500}.bin`. */
  pathSelectionChoices: 1024,
  /** TUF patterns in all of a config's delegations. */
  pathPatterns: 1_000_000,
} as const;
