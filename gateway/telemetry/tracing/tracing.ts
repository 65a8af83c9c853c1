import type { Logger } from 'pino';
import type { Env } from '../../config/environment.ts';
import type { Secrets } from '../../core/secrets.ts';
import { waitAtMost } from '../../core/wait-at-most.ts';
import { appApiVersion, appHasSdk, flushAppSdk, isAppProvider } from './app-sdk.ts';
import type { OwnProvider } from './exporter.ts';
import type { Spans } from './spans.ts';

const TRACER_NAME = 'postern';
const WAIT_FOR_FLUSH = 1500;
const PROTOCOLS = ['http/protobuf', 'http/json'];

/** Says whether requests are traced. Until they are, no OpenTelemetry package is loaded. */
export class Tracing {
  readonly #log: Logger;
  readonly #secrets: () => Secrets;
  #spans: Spans | undefined;
  #waitsForApp = false;
  #ownProvider: OwnProvider | undefined;

  constructor(log: Logger, secrets: () => Secrets) {
    this.#log = log;
    this.#secrets = secrets;
  }

  get spans(): Spans | undefined {
    // An app may register its SDK after it has started the gateway.
    if (this.#waitsForApp && appHasSdk()) void this.#useAppSdk();
    return this.#spans;
  }

  async start(env: Env): Promise<void> {
    if (env.OTEL_SDK_DISABLED?.toLowerCase() === 'true') return;
    if (appHasSdk()) return this.#useAppSdk();
    this.#waitsForApp = true;
    await this.#useOwnSdk(env);
  }

  /** Sends the spans that have ended. A collector that is down or slow costs only those spans. */
  async flush(): Promise<void> {
    await waitAtMost(WAIT_FOR_FLUSH, [this.#ownProvider?.forceFlush(), flushAppSdk()]);
  }

  /** Flushes, and stops the gateway's own exporter. The app's is the app's to stop. */
  async close(): Promise<void> {
    await waitAtMost(WAIT_FOR_FLUSH, [this.#ownProvider?.shutdown(), flushAppSdk()]);
  }

  async #useOwnSdk(env: Env): Promise<void> {
    const url = collectorUrl(env);
    if (!url) return;
    const protocol =
      env.OTEL_EXPORTER_OTLP_TRACES_PROTOCOL || env.OTEL_EXPORTER_OTLP_PROTOCOL || 'http/protobuf';
    const isHttpUrl = /^https?:$/.test(URL.parse(url)?.protocol ?? '');
    if (!isHttpUrl || !PROTOCOLS.includes(protocol)) {
      this.#log.warn(
        `Tracing is off: it needs an http or https OTEL_EXPORTER_OTLP_ENDPOINT, and ${PROTOCOLS.join(' or ')} as the protocol.`,
      );
      return;
    }
    const [{ createProvider }, { Spans }] = await Promise.all([
      import('./exporter.ts'),
      import('./spans.ts'),
    ]);
    this.#ownProvider = await createProvider(url, protocol, env, this.#log);
    this.#spans = new Spans(this.#ownProvider.getTracer(TRACER_NAME), this.#secrets);
  }

  async #useAppSdk(): Promise<void> {
    this.#waitsForApp = false;
    const [{ trace }, { Spans }] = await Promise.all([import('@opentelemetry/api'), import('./spans.ts')]);
    // A copy of the API ignores what an older copy has registered, and gives a tracer that records nothing.
    if (!isAppProvider(trace.getTracerProvider())) {
      this.#log.warn(
        `The gateway makes no spans: the app registered its SDK through @opentelemetry/api ${appApiVersion()}, and 1.9 or later is needed.`,
      );
    }
    this.#spans = new Spans(trace.getTracer(TRACER_NAME), this.#secrets);
  }
}

function collectorUrl(env: Env): string | undefined {
  const exporters = env.OTEL_TRACES_EXPORTER || 'otlp';
  if (!exporters.includes('otlp')) return undefined;
  const base = env.OTEL_EXPORTER_OTLP_ENDPOINT?.replace(/\/$/, '');
  return env.OTEL_EXPORTER_OTLP_TRACES_ENDPOINT || (base && `${base}/v1/traces`);
}
