// Temporal loads these by path: into clients, workers and the workflow bundle.
import {
  DefaultFailureConverter,
  defaultPayloadConverter,
  type Payload,
  type PayloadConverter,
} from '@temporalio/common';

const [encoder, decoder] = [new TextEncoder(), new TextDecoder()];
const jsonEncoding = 'json/plain';
const jsonEncodingBytes = encoder.encode(jsonEncoding);

/** Moves a failure's message and stack into a payload, where the codec encrypts them. */
export const failureConverter = new DefaultFailureConverter({ encodeCommonAttributes: true });

/** Temporal's own JSON format, by the runtime's UTF-8 routines: the SDK's are written in JavaScript, and slow. */
export const payloadConverter: PayloadConverter = {
  toPayload(value) {
    const isOurs = typeof value === 'object' && value !== null && Object.getPrototypeOf(value) === Object.prototype;
    if (!isOurs) return defaultPayloadConverter.toPayload(value);
    return { metadata: { encoding: jsonEncodingBytes }, data: encoder.encode(JSON.stringify(value)) };
  },
  fromPayload<Value>(payload: Payload): Value {
    const isJson = decoder.decode(payload.metadata?.encoding) === jsonEncoding;
    return isJson
      ? JSON.parse(decoder.decode(payload.data ?? undefined))
      : defaultPayloadConverter.fromPayload(payload);
  },
};
