import { Readable } from 'node:stream';

const CONNECT_TIMEOUT = 3000;
const ERROR_CODES = {
  refuse: 'ECONNREFUSED',
  reset: 'ECONNRESET',
  'no-handshake': 'UND_ERR_CONNECT_TIMEOUT',
};

/** The targets of a scenario, behind the gateway's `Transport`. It records every dial but the probes. */
export class Network {
  dials = [];
  #clock;
  #random;
  #targets;

  constructor(targets, clock, random) {
    this.#targets = targets;
    this.#clock = clock;
    this.#random = random;
  }

  transport = (origin) => {
    const target = this.#targets.find((each) => each.origin === origin);
    return { send: (request, deadline) => this.#send(target, request, deadline), disconnect() {} };
  };

  #send(target, request, deadline) {
    if (deadline.reason) return Promise.reject(deadline.reason);
    const clock = this.#clock;
    const fault = this.#faultOf(target);
    const arrives = fault !== 'refuse' && fault !== 'no-handshake';
    if (request.path !== '/healthz') {
      this.dials.push({ at: clock.now, path: request.path, target, fault, arrives });
    }
    return new Promise((resolve, reject) => {
      const answer = () => {
        stopListening();
        const code = ERROR_CODES[fault];
        if (code) reject(Object.assign(new Error(code), { code }));
        else resolve(replyTo(request, fault ?? 200));
      };
      const delay = fault === 'no-handshake' ? CONNECT_TIMEOUT : target.latency + this.#random.between(0, 20);
      const event = fault === 'hang' ? undefined : clock.after(delay, answer);
      const stopListening = deadline.onAbort((reason) => {
        clock.cancel(event);
        reject(reason);
      });
    });
  }

  #faultOf({ faults }) {
    const { now } = this.#clock;
    const fault = faults.find(({ from, until }) => from <= now && now < until);
    return fault && this.#random.chance(fault.share) ? fault.kind : undefined;
  }
}

function replyTo({ headers }, status) {
  const staysOpen = status === 200 && headers.accept === 'text/event-stream';
  return { status, headers: {}, body: staysOpen ? new Readable({ read() {} }) : Buffer.alloc(0) };
}
