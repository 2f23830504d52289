// Starts each part of the page. They meet only through the shared state.

import { startDetails } from "./details.js";
import { startFind } from "./find.js";
import { startHeader } from "./header.js";
import { startMap } from "./map/view.js";
import { startMaintenance } from "./network/maintenance.js";
import { startNotices } from "./notice.js";
import { startPages } from "./pages/frame.js";
import { startSelection } from "./selection.js";
import { startSession } from "./service/session.js";
import { startSignIn } from "./sign-in.js";
import { startForm } from "./slices/form.js";
import { startList } from "./slices/list.js";
import { startRelease } from "./slices/release.js";
import { startResize } from "./slices/resize.js";

startSelection();
startHeader();
startSignIn();
startFind();
startList();
startMap();
startDetails();
startPages();
startMaintenance();
startForm();
startRelease();
startResize();
startNotices();
startSession();
