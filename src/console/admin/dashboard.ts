import { byId, part, setText } from "../dom.ts";
import type { AdminApi, Session, SessionQuery } from "./api.ts";
import { costsCsv, download, sessionsCsv } from "./csv.ts";
import { PerformancePanels } from "./performance.ts";
import { type Range, rangeOf } from "./ranges.ts";
import { SessionTable, userOf } from "./session-table.ts";
import { Spend } from "./spend.ts";
import { performanceOf } from "./timings.ts";
import { MOST_USERS, TopUsers } from "./top-users.ts";
import { Viewer } from "./viewer.ts";

const FIRST_ROWS = 20;
const MOST_LIVE = 200;
/** Calls that come and go reload the reports no more often than this. */
const REPORT_EVERY_MS = 60_000;

/** Runs `act` with the admin routes, if the page is unlocked, and shows the user whatever it throws. */
export type WithApi = (act: (api: AdminApi) => Promise<unknown>) => void;

/** Everything that the key unlocks: what each panel loads, and what its controls do. */
export class Dashboard {
  readonly #range = byId("range", HTMLSelectElement);
  readonly #user = byId("user", HTMLInputElement);
  readonly #spend = new Spend();
  readonly #performance = new PerformancePanels();
  readonly #users: TopUsers;
  readonly #live: SessionTable;
  readonly #recent: SessionTable;
  readonly #viewer: Viewer;
  /** The latest request of each panel. An earlier one's answer is dropped, however late it comes. */
  readonly #latest = new Map<object, Promise<unknown>>();
  /** Sessions ended from here. The list may call them live for a moment longer. */
  readonly #ended = new Set<string>();
  #liveIds: string | undefined;
  #reports = { at: 0, stale: false };
  #rows = FIRST_ROWS;
  /** What was typed into the filter, less the space around it, or exactly the id that was picked. */
  #userId = "";

  constructor(withApi: WithApi) {
    const reload = (): void => withApi((api) => this.load(api));
    const list = (rows: number): void => {
      this.#rows = rows;
      withApi((api) => this.#loadRecent(api));
    };
    const View = (session: Session): void => withApi((api) => this.#viewer.open(api, session));
    const End = (session: Session): void => withApi((api) => this.#end(api, session));
    this.#live = new SessionTable("live", { View, End });
    this.#recent = new SessionTable("recent", { View });
    this.#viewer = new Viewer(() => {
      setText(part("news"), "The session was erased.");
      reload();
    });
    this.#users = new TopUsers((user) => {
      this.#user.value = this.#userId = user;
      this.#user.focus();
      list(FIRST_ROWS);
    });

    this.#range.onchange = part("refresh").onclick = reload;
    this.#user.oninput = () => {
      this.#userId = this.#user.value.trim();
      list(FIRST_ROWS);
    };
    part("more").onclick = () => list(this.#rows * 2);
    part("export-spend").onclick = () =>
      withApi(async (api) => {
        download("spend.csv", costsCsv(await api.costs(this.#now, ["user_id", "project_id", "model"])));
      });
    part("export-sessions").onclick = () =>
      withApi(async (api) => {
        download("sessions.csv", sessionsCsv((await api.sessions(this.#query, Infinity)).sessions));
      });
  }

  get #now(): Range {
    return rangeOf(this.#range.value, Date.now());
  }

  get #query(): SessionQuery {
    return { status: "ended", start_time: this.#now.start, user: this.#userId || undefined };
  }

  async load(api: AdminApi): Promise<void> {
    await Promise.all([this.#loadLive(api), this.#loadRecent(api), this.#loadReports(api)]);
  }

  /** Follows the live sessions, and reloads the rest only if they have changed. */
  async poll(api: AdminApi): Promise<void> {
    const before = this.#liveIds;
    await this.#loadLive(api);
    const changed = before !== this.#liveIds;
    if (changed) await this.#loadRecent(api);
    this.#reports.stale ||= changed || this.#liveIds !== "";
    if (this.#reports.stale && Date.now() - this.#reports.at > REPORT_EVERY_MS) await this.#loadReports(api);
  }

  /** Takes what the key showed off the page. */
  clear(): void {
    this.#latest.clear();
    this.#viewer.close();
    this.#user.value = this.#userId = "";
    setText(part("news"), "");
    this.#spend.draw(this.#now, []);
    this.#performance.draw(this.#now, performanceOf({}));
    this.#users.draw({ top: [], count: 0 });
    for (const panel of [this.#live, this.#recent]) panel.draw([]);
  }

  async #end(api: AdminApi, session: Session): Promise<void> {
    await api.end(session.id);
    this.#ended.add(session.id);
    setText(part("news"), `Ended the session of ${userOf(session)}.`);
    await this.load(api);
  }

  #loadLive(api: AdminApi): Promise<void> {
    return this.#fill(this.#live, api.sessions({ status: "live" }, MOST_LIVE), ({ sessions, hasMore }) => {
      const live = sessions.filter(({ id }) => !this.#ended.has(id));
      this.#liveIds = sessions.map(({ id }) => id).join();
      this.#live.draw(live);
      setText(part("live-count"), `${live.length}${hasMore ? "+" : ""}`);
    });
  }

  #loadRecent(api: AdminApi): Promise<void> {
    return this.#fill(this.#recent, api.sessions(this.#query, this.#rows), ({ sessions, hasMore }) => {
      const whose = this.#userId ? " of this user" : "";
      setText(part("no-recent"), `No ended sessions${whose} in this range.`);
      this.#recent.draw(sessions);
      part("more").hidden = !hasMore;
    });
  }

  async #loadReports(api: AdminApi): Promise<void> {
    const range = this.#now;
    this.#reports = { at: Date.now(), stale: false };
    await Promise.all([
      this.#fill(this.#spend, api.costs(range), (costs) => this.#spend.draw(range, costs)),
      this.#fill(this.#performance, api.performance(range), (report) =>
        this.#performance.draw(range, report),
      ),
      this.#fill(this.#users, api.topUsers(range, MOST_USERS), (users) => this.#users.draw(users)),
    ]);
  }

  async #fill<T>(panel: object, answer: Promise<T>, draw: (value: T) => void): Promise<void> {
    this.#latest.set(panel, answer);
    const value = await answer;
    if (this.#latest.get(panel) === answer) draw(value);
  }
}
