import type { Answer, Forwarder, Sink } from '../proxy/policy.js';

/**
 * A forwarder that also shows what came of a job, once the client has been served: the answer (of
 * a streamed one just the first chunk), or null if no node gave one before the client left.
 */
export function observe(forwarder: Forwarder, seen: (answer: Answer | null) => void): Forwarder {
  return {
    ask: (job, signal) => forwarder.ask(job, signal),
    forward(job, sink) {
      let isShown = false;
      // Marked before the client is served, because its end may cancel the job.
      const showAfter = <T>(answer: Answer | null, serve: () => T): T => {
        const isFirst = !isShown;
        isShown = true;
        const result = serve();
        if (isFirst) seen(answer);
        return result;
      };
      const stream = sink.stream?.bind(sink);
      const observed: Sink = {
        answer: (answer) => showAfter(answer, () => sink.answer(answer)),
        fail: (error) => showAfter(null, () => sink.fail(error)),
        stream:
          stream &&
          ((head, resume) => {
            const flow = stream(head, resume);
            return {
              write: (body) => showAfter({ ...head, body }, () => flow.write(body)),
              end: () => flow.end(),
              abort: () => flow.abort(),
            };
          }),
      };
      const running = forwarder.forward(job, observed);
      return { cancel: () => showAfter(null, () => running.cancel()) };
    },
  };
}
