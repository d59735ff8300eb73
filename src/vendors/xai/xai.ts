import { objectOf, textOf } from "../../protocol/json.ts";
import { failureNamed } from "../failures.ts";
import type { Vendor } from "../vendor.ts";
import { XaiEvents } from "./events.ts";
import { UnaskedReplies } from "./unasked-replies.ts";

export const xai: Vendor = {
  standard: { url: "https://api.x.ai/v1", keyVariable: "XAI_API_KEY" },
  credentials: (key) => ({ Authorization: `Bearer ${key}` }),
  billsBySecond: true,
  cannotCompact: "xAI always speaks, so it cannot write a summary unheard",
  transcriber: "grok-transcribe",
  // Its errors have no codes of their own, so their prose is all that tells these two apart.
  failure(body) {
    const prose = textOf(objectOf(body).error) ?? "";
    if (/available credits|spending limit/.test(prose)) return failureNamed("quota");
    return /incorrect api key/i.test(prose) ? failureNamed("credentials") : undefined;
  },
  cannot({ transport, kind, settings, hostedTools }) {
    if (transport !== "websocket") return `xAI has no "${transport}" transport`;
    if (kind.name !== "realtime") return `xAI has no ${kind.name} sessions`;
    if (String(settings.get("output_modalities")) === "text")
      return 'xAI always speaks, so output_modalities cannot be ["text"]';
    if (settings.get("prompt")) return "xAI cannot read a prompt that is stored at OpenAI";
    return hostedTools.length > 0
      ? "the relay cannot hide or approve an MCP server's calls at xAI"
      : undefined;
  },
  translate(wire) {
    const events: XaiEvents = new XaiEvents({ ...wire, toRelay: (event) => replies.toRelay(event) });
    const replies = new UnaskedReplies({ ...wire, toProvider: (event) => events.toProvider(event) });
    return events;
  },
};
