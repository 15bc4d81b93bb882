import { useEffect, useRef } from "preact/hooks";
import { Link, useLocation } from "wouter-preact";

import { useConnected } from "../api/connection";
import { useSession } from "../api/queries";
import { Loaded } from "../ui/notice";
import { Routes } from "./routes";
import { SignIn, SignOut } from "./sign-in";
import { ThemeButton } from "./theme";

const SECTIONS = {
  Home: "/",
  Datasets: "/datasets",
  Jobs: "/jobs",
  Pareto: "/pareto",
  Studies: "/studies",
  Regressions: "/regressions",
};

/** What surrounds every view. */
export function Shell() {
  const [path] = useLocation();
  const session = useSession();
  const connected = useConnected();
  const main = useRef<HTMLElement>(null);
  const shown = useRef(path);
  useEffect(() => {
    if (shown.current === path) return;
    shown.current = path;
    // As after loading a page, reading and tabbing start from the top of the new view.
    main.current?.focus({ preventScroll: true });
    scrollTo(0, 0);
  }, [path]);

  const section = `/${path.split("/")[1] ?? ""}`;
  return (
    <>
      <button class="skip" onClick={() => main.current?.focus()}>
        Skip to the content
      </button>
      <header class="masthead">
        <div>
          <Link href="/" class="brand">
            <img src="/favicon.svg" alt="" width={26} height={26} />
            Nestling
          </Link>
          <nav aria-label="Sections">
            {Object.entries(SECTIONS).map(([name, href]) => (
              <Link key={href} href={href} aria-current={href === section ? "page" : undefined}>
                {name}
              </Link>
            ))}
          </nav>
          {session.data?.name && <SignOut name={session.data.name} />}
          <ThemeButton />
        </div>
      </header>
      {!connected && (
        <p class="offline" role="alert">
          The connection to the service is lost, so this page may be out of date. Trying again…
        </p>
      )}
      <main ref={main} tabindex={-1}>
        <Loaded query={session}>
          {({ roles, name }) =>
            roles.includes("read") || roles.includes("submit") ? (
              <Routes key={path} />
            ) : (
              <SignIn unfit={name} />
            )
          }
        </Loaded>
      </main>
    </>
  );
}
