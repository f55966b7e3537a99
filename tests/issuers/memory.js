// The storage and the keys that a Credo agent needs, in memory and for ES256 alone.
import { generateKeyPairSync, randomBytes, randomUUID, sign, verify } from "node:crypto";

import { InjectionSymbols, RecordNotFoundError, StorageVersionRecord } from "@credo-ts/core";

const dsaEncoding = "ieee-p1363";

export class MemoryStorage {
  #records = new Map();

  register(dependencies) {
    dependencies.registerInstance(InjectionSymbols.StorageService, this);
  }

  async initialize(context) {
    const storageVersion = StorageVersionRecord.frameworkStorageVersion;
    await this.save(context, new StorageVersionRecord({ storageVersion }));
  }

  async save(_, record) {
    this.#records.set(record.id, record);
  }

  async update(context, record) {
    await this.save(context, record);
  }

  async getById(_, { type }, id) {
    if (!this.#records.has(id)) throw new RecordNotFoundError(id, { recordType: type });
    return this.#records.get(id);
  }

  async findByQuery(_, { type }, query) {
    return [...this.#records.values()].filter((record) => record.type === type && matches(record.getTags(), query));
  }
}

export class MemoryKeys {
  backend = "memory";
  #pairs = new Map();

  isOperationSupported() {
    return true;
  }

  randomBytes(_, { length }) {
    return randomBytes(length);
  }

  async createKey(context, { keyId = randomUUID() }) {
    this.#pairs.set(keyId, generateKeyPairSync("ec", { namedCurve: "P-256" }));
    return { keyId, publicJwk: await this.getPublicKey(context, keyId) };
  }

  async getPublicKey(_, keyId) {
    const pair = this.#pairs.get(keyId);
    return pair ? { ...pair.publicKey.export({ format: "jwk" }), kid: keyId } : null;
  }

  async sign(_, { keyId, data }) {
    return { signature: sign("sha256", data, { key: this.#pairs.get(keyId).privateKey, dsaEncoding }) };
  }

  async verify(context, { key, data, signature }) {
    const publicJwk = key.publicJwk ?? (await this.getPublicKey(context, key.keyId));
    return { verified: verify("sha256", data, { key: publicJwk, format: "jwk", dsaEncoding }, signature), publicJwk };
  }
}

function matches(tags, query) {
  return Object.entries(query).every(([name, wanted]) => {
    if (name === "$or") return wanted.some((each) => matches(tags, each));
    if (Array.isArray(wanted)) return wanted.every((each) => tags[name]?.includes(each));
    return wanted === undefined || tags[name] === wanted;
  });
}
