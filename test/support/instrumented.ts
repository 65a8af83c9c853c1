import { createRequire } from 'node:module';

const require = createRequire(import.meta.url);

/**
 * Sets OpenTelemetry up as a host app does, with the HTTP and undici instrumentations, for the rest of a test
 * file. `apiPackage` is the app's copy of the API, which its SDK and instrumentations then share.
 */
export function instrumentProcess(apiPackage = '@opentelemetry/api') {
  const api = require(apiPackage);
  const usual = require.resolve('@opentelemetry/api');
  const cached = require.cache[usual];
  require.cache[usual] = require.cache[require.resolve(apiPackage)];
  const { AsyncLocalStorageContextManager } = require('@opentelemetry/context-async-hooks');
  const { W3CTraceContextPropagator } = require('@opentelemetry/core');
  const { HttpInstrumentation } = require('@opentelemetry/instrumentation-http');
  const { UndiciInstrumentation } = require('@opentelemetry/instrumentation-undici');
  const sdk = require('@opentelemetry/sdk-trace-base');
  // The gateway gets its own copy.
  if (cached) require.cache[usual] = cached;
  else delete require.cache[usual];

  const exporter = new sdk.InMemorySpanExporter();
  const provider = new sdk.BasicTracerProvider({
    spanProcessors: [new sdk.BatchSpanProcessor(exporter, { scheduledDelayMillis: 600_000 })],
  });
  api.trace.setGlobalTracerProvider(provider);
  api.context.setGlobalContextManager(new AsyncLocalStorageContextManager().enable());
  api.propagation.setGlobalPropagator(new W3CTraceContextPropagator());
  new UndiciInstrumentation({ headersToSpanAttributes: { requestHeaders: ['authorization'] } });
  new HttpInstrumentation({
    // The tests' own client and stand-in upstreams are in this process too.
    disableOutgoingRequestInstrumentation: true,
    ignoreIncomingRequestHook: ({ url }) => !url.startsWith('/api/') || url.includes('ignored'),
  });
  // The instrumentation patches the module as it is required.
  require('node:http');
  return { exporter, provider };
}
