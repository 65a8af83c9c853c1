import { SchemaFiles } from '../config/schema-files.ts';
import { suggest } from '../config/suggest.ts';
import { stampOf } from '../config/watch.ts';
import type { Config } from '../core/config.ts';
import { digest } from '../core/digest.ts';
import { messageOf } from '../core/errors.ts';
import { own } from '../routing/url.ts';
import type { UpstreamConfig } from '../upstream/settings.ts';
import type { StandIn, StandIns } from '../upstream/stand-ins.ts';
import { mockSender } from './sender.ts';

/** The upstreams that `GATEWAY_MOCK` names, answered from their OpenAPI descriptions. */
export class Mocks implements StandIns {
  readonly #names: string[];
  readonly #stamps = new Map<string, string>();

  constructor(setting: string) {
    this.#names = setting.split(/[\s,]+/).filter(Boolean);
  }

  /** The files whose change calls for a reload, each with its stamp from when it was read. */
  stamps(): ReadonlyMap<string, string> {
    return this.#stamps;
  }

  forUpstreams({ upstreams }: Config): Map<string, StandIn> {
    // Files from earlier loads stay watched, since a failed load may stop before it reaches the file that
    // needs fixing.
    for (const file of this.#stamps.keys()) this.#stamps.set(file, stampOf(file));
    const mocks = new Map<string, StandIn>();
    for (const name of this.#names) {
      const upstream = own(upstreams, name);
      if (!upstream) {
        const hint = suggest(name, Object.keys(upstreams)) ?? '';
        throw new Error(`GATEWAY_MOCK names "${name}", which is no upstream. ${hint}`.trim());
      }
      mocks.set(name, this.#mock(upstream));
    }
    return mocks;
  }

  #mock({ name, openapi, basePath }: UpstreamConfig): StandIn {
    if (!openapi)
      throw new Error(`GATEWAY_MOCK names "${name}", which has no "openapi" file to take its replies from.`);
    const files = new SchemaFiles((file) => this.#stamps.set(file, stampOf(file)));
    try {
      const { send } = mockSender(name, basePath, openapi, files);
      return { send, mockVersion: digest(JSON.stringify(files.names.map((file) => files.read(file)))) };
    } catch (error) {
      throw new Error(`The upstream "${name}" cannot be mocked: ${messageOf(error)}`);
    }
  }
}
