import { isEvent, type JsonObject, objectOf, parseJson, textOf, valueAt } from "../protocol/json.ts";
import { fromEither, liveAddress } from "./address.ts";
import { failure, isForLive, messageOf, reported } from "./errors.ts";
import type { Destination, Transport } from "./transport.ts";

/** Events on a data channel of `peer`. The relay passes the offer on, and the call itself goes round it. */
export function openPeer(
  { url, fallbackUrl, key, type, onEvent, onClose }: Destination,
  peer: RTCPeerConnection,
  onStarted: (session: JsonObject) => void,
): Transport {
  const channel = peer.createDataChannel("oai-events");
  const closing = new AbortController();
  const lost = (): void =>
    onClose(failure("connection_lost", "The call was ended, or its connection was lost."));
  channel.onmessage = ({ data }) => {
    const event = parseJson(data);
    if (isEvent(event)) onEvent(event);
  };
  channel.onclose = lost;
  peer.onconnectionstatechange = () => {
    if (peer.connectionState === "failed" || peer.connectionState === "closed") lost();
  };

  function offer(target: string, isLive: boolean): Promise<Response> {
    const sdp = peer.localDescription?.sdp;
    return fetch(isLive ? liveAddress(target) : `${target}/calls`, {
      method: "POST",
      headers: { Authorization: `Bearer ${key}`, "Content-Type": `application/${isLive ? "json" : "sdp"}` },
      body: isLive ? JSON.stringify({ transport: { type: "webrtc", sdp } }) : sdp,
      signal: closing.signal,
    });
  }

  async function negotiate(isLive: boolean): Promise<void> {
    const response = await fromEither({ url, fallbackUrl }, (address) => offer(address, isLive));
    const text = await response.text();
    const body = parseJson(text);
    if (!response.ok) return !isLive && isForLive(reported(body)) ? negotiate(true) : onClose(reported(body));
    // Live's own `session.started` holds the prompts, so the relay keeps it off the channel.
    if (isLive) channel.onopen = () => onStarted({ ...objectOf(valueAt(body, "session")), type: "live" });
    await peer.setRemoteDescription({ type: "answer", sdp: textOf(valueAt(body, "transport.sdp")) ?? text });
  }
  peer
    .setLocalDescription()
    .then(() => negotiate(type === "live"))
    .catch((thrown: unknown) => {
      onClose(failure("connection_failed", `The call could not be set up: ${messageOf(thrown)}`, thrown));
    });

  return {
    send(event) {
      if (channel.readyState === "open") channel.send(JSON.stringify(event));
    },
    close: () => closing.abort(),
  };
}
