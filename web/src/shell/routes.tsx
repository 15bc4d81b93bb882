import { useErrorBoundary } from "preact/hooks";
import { Link, Route, Switch } from "wouter-preact";

import { DatasetPage } from "../datasets/dataset-page";
import { DatasetsPage } from "../datasets/datasets-page";
import { HomePage } from "../home/home-page";
import { JobPage } from "../jobs/job-page";
import { JobsPage } from "../jobs/jobs-page";
import { NewJobPage } from "../new-job/new-job-page";
import { ParetoPage } from "../pareto/pareto-page";
import { RegressionPage } from "../regressions/regression-page";
import { RegressionsPage } from "../regressions/regressions-page";
import { StudiesPage } from "../studies/studies-page";
import { StudyPage } from "../studies/study-page";
import { Page } from "../ui/layout";
import { Failure } from "../ui/notice";

export function Routes() {
  const [fault] = useErrorBoundary(console.error) as [Error | undefined, unknown];
  if (fault) return <Failure title="This view could not be shown" error={fault} />;
  return (
    <Switch>
      <Route path="/" component={HomePage} />
      <Route path="/datasets" component={DatasetsPage} />
      <Route path="/datasets/:id">{({ id }) => <DatasetPage id={id} />}</Route>
      <Route path="/jobs" component={JobsPage} />
      <Route path="/jobs/new" component={NewJobPage} />
      <Route path="/jobs/:id">{({ id }) => <JobPage id={id} />}</Route>
      <Route path="/pareto" component={ParetoPage} />
      <Route path="/studies" component={StudiesPage} />
      <Route path="/studies/:id">{({ id }) => <StudyPage id={id} />}</Route>
      <Route path="/regressions" component={RegressionsPage} />
      <Route path="/regressions/:id">{({ id }) => <RegressionPage id={id} />}</Route>
      <Route>
        <Page title="No such page" about={<Link href="/">Go to the home page</Link>} />
      </Route>
    </Switch>
  );
}
