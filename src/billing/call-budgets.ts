import type { BudgetName } from "../config/budgets.ts";
import type { Limits } from "../config/limits.ts";
import type { Plan } from "../config/plan.ts";
import type { Clock } from "../protocol/clock.ts";
import type { RelayError } from "../protocol/errors.ts";
import type { RelayEvent } from "../protocol/relay-events.ts";
import { type Allowance, type Cover, type Exposure, sessionAllowance, usedUp } from "./allowance.ts";
import { fromUsd, toUsd } from "./cost.ts";
import { Lease, type LeasePorts } from "./lease.ts";
import { type Lender, quotaNames, type SharedBudget } from "./lease-terms.ts";

const WARN_WHEN_LEFT = 0.2;

export interface BudgetPorts {
  id: string;
  plan: Plan;
  clock: Clock;
  quotas: Lender;
  exhausted(error: RelayError): void;
}

/** Whose budgets they are. */
interface Spender extends Pick<LeasePorts, "standing"> {
  announce(event: RelayEvent): void;
  funded(): void;
}

/** All the budgets of one call, asked as one. Each warns the caller once, before it is used up. */
export class CallBudgets {
  readonly #limits: Limits;
  readonly #spender: Spender;
  readonly #leases: Lease[] = [];
  readonly #allowances: Allowance[];
  readonly #warned = new Set<BudgetName>();
  /** Below this total no allowance refuses, renews or warns, so a frame of audio need not ask each of them. */
  #calmBelow = 0;

  constructor(ports: BudgetPorts, spender: Spender) {
    this.#limits = ports.plan.profile.limits;
    this.#spender = spender;
    const names = quotaNames(ports.plan, ports.id);
    for (const budget of ["userDailyUsd", "profileDailyUsd"] as const)
      if (names[budget] !== undefined) this.#leases.push(this.#leaseOf(budget, names[budget], ports));
    this.#allowances = [
      ...(Number.isFinite(this.#limits.sessionUsd) ? [sessionAllowance(this.#limits)] : []),
      ...this.#leases,
    ];
  }

  get isEmpty(): boolean {
    return this.#allowances.length === 0;
  }

  /** Takes the leases. The user's comes first, so that one who is refused costs the profile's object nothing. */
  async admit(): Promise<void> {
    const [first, second] = this.#leases;
    await first?.admit();
    await second?.admit().catch(async (thrown: unknown) => {
      await first?.lapse();
      throw thrown;
    });
  }

  keepRenewed(): void {
    for (const lease of this.#leases) lease.keepRenewed();
  }

  /** The worst of their answers. Throws if one is used up. */
  cover(exposure: Exposure): Cover {
    if (exposure.total < this.#calmBelow) return "covered";
    this.#warnAt(exposure.floor);
    const covers = this.#allowances.map((allowance) => allowance.cover(exposure));
    this.#calmBelow = Math.min(
      ...this.#allowances.flatMap((allowance) => [allowance.calmUpTo, this.#warningAt(allowance)]),
    );
    return (
      covers.find((cover) => cover === "denied") ?? covers.find((cover) => cover === "asking") ?? "covered"
    );
  }

  /** For what cannot be held back, such as time or a delegation. Throws unless each budget gives one of these answers. */
  insist(exposure: Exposure, ...answers: Cover[]): void {
    if (answers.includes(this.cover(exposure))) return;
    const short = this.#allowances.find((one) => !answers.includes(one.cover(exposure)));
    const name = short?.name ?? "sessionUsd";
    this.#warnOf(name, 0);
    throw usedUp(this.#limits, name);
  }

  /** The call has been charged. Throws if a budget is used up. */
  charged(floor: number): void {
    this.#warnAt(floor);
    for (const allowance of this.#allowances) allowance.charged(floor);
  }

  /** None of the call's responses is running any longer. */
  rested(): void {
    for (const allowance of this.#allowances) allowance.rested();
  }

  #leaseOf(budget: SharedBudget, name: string, { id, plan, clock, quotas, exhausted }: BudgetPorts): Lease {
    return new Lease(budget, {
      clock,
      limits: this.#limits,
      isPhone: plan.terms.line !== undefined,
      lease: (request) => {
        this.#calmBelow = 0;
        return quotas.lease(name, { ...request, session: id });
      },
      standing: this.#spender.standing,
      renewed: () => {
        this.#calmBelow = 0;
        this.#spender.funded();
      },
      failed: (error) => {
        // Other calls may hold the rest of the budget, so this can come with some of it unspent.
        if (error.code === "budget_exceeded") this.#warnOf(budget, 0);
        exhausted(error);
      },
    });
  }

  #warnAt(floor: number): void {
    for (const allowance of this.#allowances)
      if (floor > this.#warningAt(allowance)) this.#warnOf(allowance.name, allowance.unspent(floor - 1));
  }

  /** The total at which an allowance is due its one warning. */
  #warningAt(allowance: Allowance): number {
    const whole = allowance.unspent(0);
    if (this.#warned.has(allowance.name) || !Number.isFinite(whole)) return Number.POSITIVE_INFINITY;
    return whole - fromUsd(this.#limits[allowance.name]) * WARN_WHEN_LEFT;
  }

  #warnOf(limit: BudgetName, left: number): void {
    if (this.#warned.has(limit)) return;
    this.#warned.add(limit);
    this.#spender.announce({ type: "relay.budget.warning", limit, remaining_usd: toUsd(Math.max(0, left)) });
  }
}
