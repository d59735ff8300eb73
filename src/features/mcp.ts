import type { Call } from "../call/call.ts";
import { answerHostedApproval, askApproval, moveToolCall } from "../call/commands.ts";
import { fromProvider, logHookFault } from "../call/log.ts";
import type { Feature } from "../call/ports.ts";
import { isHidden } from "../call/state/requests.ts";
import { type Consent, isUnmade, type ToolCall } from "../call/state/tool-calls.ts";
import type { McpRequest } from "../config/steering.ts";
import { objectOf, parseJson } from "../protocol/json.ts";

const UNLISTED = "An MCP server did not list its tools. Check its server_url and its authorization.";

/** How long the provider has to show that it is listing a server's tools, and then to finish. */
const LISTING_MS = { start: 1000, finish: 5000 };

function requestOf({ approval, name, arguments: input }: ToolCall): McpRequest {
  return { server: approval?.server ?? "", name, arguments: objectOf(parseJson(input)) };
}

/** Waits for the provider to list the tools of hosted MCP servers, and gets the consent that it asks for. */
export function mcp(call: Call): Feature {
  const { state, host } = call;
  const listings = new Set<unknown>();
  let listedBy = 0;
  /** On a new connection, input that has waited could start a response before the listing is in. */
  let holdsInput = false;
  /** Consent to a call that has not begun. The next connection asks for it again, and the user need not be. */
  let unspent: { request: string; connection: number; until: number } | undefined;

  function awaitListing(isNewConnection: boolean): void {
    // Live's backend lists them within each response.
    if (state.plan.hostedTools.length > 0 && state.plan.kind.name === "realtime")
      listedBy = state.now + LISTING_MS.start;
    holdsInput = isNewConnection && state.connections > 1;
  }

  function ask(toolCall: ToolCall): void {
    const request = requestOf(toolCall);
    const wasApproved =
      unspent?.request === JSON.stringify(request) &&
      unspent.connection < state.connections &&
      state.now < unspent.until &&
      !state.ending;
    unspent = undefined;
    try {
      if (wasApproved) moveToolCall(state, toolCall, { name: "decided", consent: "approved" });
      else
        askApproval(
          state,
          toolCall,
          (toolCall.origin ?? state).plan.profile.mcp.approvalSummary?.(request, host.context),
        );
    } catch (thrown) {
      logHookFault(host.log, "mcp.approvalSummary", thrown);
      moveToolCall(state, toolCall, { name: "decided", consent: "cannot_ask" });
    }
  }

  function answer(toolCall: ToolCall, consent: Consent): void {
    const request = JSON.stringify(requestOf(toolCall));
    const isHeard = answerHostedApproval(state, toolCall, consent);
    if (consent === "approved" && (!isHeard || isUnmade(toolCall)))
      unspent = {
        request,
        connection: toolCall.connection,
        until: state.now + state.limits.approvalTimeoutMs,
      };
  }

  return {
    changed(change) {
      if (change.type === "disconnected") listings.clear();
      else if (change.type === "connected" || change.type === "handed_over")
        awaitListing(change.type === "connected");
      else if (change.type === "tool_call" && change.toolCall.owner === "provider") {
        if (change.to.name === "complete") ask(change.toolCall);
        else if (change.to.name === "decided") answer(change.toolCall, change.to.consent);
        else if (change.from.name === "streaming" && change.to.name === "running") unspent = undefined;
      }
    },
    received({ type, item_id }) {
      if (type === "mcp_list_tools.in_progress") {
        listings.add(item_id);
        listedBy = state.now + LISTING_MS.finish;
      } else if (type.startsWith("mcp_list_tools.")) {
        if (type.endsWith("failed")) host.log("fault", { hook: "mcp_list_tools" }, fromProvider(UNLISTED));
        listings.delete(item_id);
        if (listings.size === 0) listedBy = 0;
      }
    },
    update() {
      if (!call.isPast(listedBy)) return;
      listings.clear();
      holdsInput = false;
    },
    // A response that starts before the listing is in would not have the tools.
    holdsRequest: (request) => state.now < listedBy && !isHidden(request),
    holdsInput: () => holdsInput,
  };
}
