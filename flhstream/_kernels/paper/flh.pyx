# FLH as published, for any expert, loss, cover and learning rate.
# Uses core/lanes, core/cover, core/weights, core/losses, core/newton, core/buffers, core/archive,
# core/kernel, paper/projection, paper/base_learners.

cdef enum:
    # An expert's rows. Those that keep a matrix have its factors after the point.
    WEIGHT_ROW = START_ROW + 1
    MASS_ROW = WEIGHT_ROW + 1  # the total weight of the rows that it has seen
    POINT_ROW = MASS_ROW + 1


@cython.final
@cython.auto_pickle(False)
cdef class Published(Kernel):
    cdef ExpertKind expert
    cdef LossKind loss
    cdef Py_ssize_t dim, loss_row, gradient_row
    cdef double learning_rate, radius, l2
    cdef double feature_bound, label_bound  # on the norm, and on the size
    cdef double strength  # FTL's largest loss, OGD's H, ONS's gamma or Newton's prior variance

    def __cinit__(
        self,
        ExpertKind expert,
        LossKind loss,
        Py_ssize_t dim,
        CoverKind cover,
        double learning_rate,
        double radius,
        double strength,
        double l2,
        double feature_bound,
        double label_bound,
        /,
    ):
        self.feature_bound, self.label_bound = feature_bound, label_bound
        self.expert, self.loss, self.dim, self.l2 = expert, loss, dim, l2
        self.learning_rate, self.radius, self.strength = learning_rate, radius, strength
        self.n_features = dim if loss in (SQUARED, LOGISTIC) else 0
        self.n_labels = 1 if self.n_features else dim
        self.n_saved_rows = POINT_ROW + dim + (dim + triangle(dim) if expert >= ONS else 0)
        self.loss_row, self.gradient_row = self.n_saved_rows, self.n_saved_rows + 1
        self.lay_out(
            cover,
            1 + dim if expert != FTL else 0,
            2 * dim + (projection_scratch(dim) // WIDTH + 1 if expert == ONS else 0),
        )
        cell(self.table, 0, WEIGHT_ROW)[0] = 1.0
        self.start_expert(0)

    def admits(self, x, y, weight):
        """Whether a row is plain numbers within the bounds. It then needs no other check."""
        cdef double label = plain_number(y), squared = 0.0
        cdef Py_ssize_t j
        self.lock.acquire()
        cdef bint is_plain = copy_floats(x, self.row, self.n_features)
        for j in range(self.n_features):
            squared += self.row[j] * self.row[j]
        self.lock.release()
        return (
            is_plain
            and squared <= self.feature_bound * self.feature_bound
            and (label == 0 or label == 1 if self.loss == LOGISTIC else True)
            and fabs(label) <= self.label_bound
            and 0 <= plain_number(weight) <= 1
        )

    cdef void start_expert(self, Py_ssize_t slot) noexcept nogil:
        cdef double* numbers = cell(self.table, slot, 0)
        cdef double variance = self.strength
        cdef Py_ssize_t row
        for row in range(MASS_ROW, self.n_saved_rows):
            numbers[row * WIDTH] = 0.0
        if self.expert == ONS:
            variance = (2.0 * self.strength * self.radius) ** 2 * self.dim
        if self.expert >= ONS:
            for row in range(POINT_ROW + self.dim, POINT_ROW + 2 * self.dim):
                numbers[row * WIDTH] = variance

    cdef inline vec scores(self, const vec* rows, const double* x) noexcept nogil:
        cdef vec score = splat(0.0)
        cdef Py_ssize_t j
        for j in range(self.dim):
            score += x[j] * rows[POINT_ROW + j]
        return score

    cdef void predict_row(self, const double* x, const Step* step, double* out) noexcept nogil:
        cdef vec score = splat(0.0)
        cdef vec* rows = self.table.data
        cdef Py_ssize_t j
        if not self.n_features:
            for j in range(self.dim):
                out[j] = weighted_sum(self.table, WEIGHT_ROW, POINT_ROW + j)
            return
        for _ in range(self.table.blocks):
            score += rows[WEIGHT_ROW] * self.scores(rows, x)
            rows += self.table.stride
        out[0] = scalar_sigmoid(lane_sum(score)) if self.loss == LOGISTIC else lane_sum(score)

    cdef inline vec evaluate(
        self, vec* rows, const double* x, const double* y, double weight
    ) noexcept nogil:
        """A block's losses. Their gradients, times the weight, go to the gradient rows."""
        cdef const vec* point = rows + POINT_ROW
        cdef vec* gradient = rows + self.gradient_row
        cdef vec loss = splat(0.0), score, slope
        cdef Py_ssize_t j
        if self.loss == DISTANCE:
            for j in range(self.dim):
                loss += (point[j] - y[j]) * (point[j] - y[j])
                gradient[j] = 2.0 * weight * (point[j] - y[j])
            return loss
        score = self.scores(rows, x)
        if self.loss == SQUARED:
            loss, slope = (score - y[0]) * (score - y[0]), 2.0 * (score - y[0])
        else:
            loss, slope = log_loss(score, y[0]), sigmoid(score) - y[0]
        for j in range(self.dim):
            gradient[j] = weight * x[j] * slope + weight * self.l2 * point[j]
        for j in range(self.dim if self.l2 else 0):
            loss += 0.5 * self.l2 * point[j] * point[j]
        return loss

    cdef void learn_row(
        self, const double* x, const Step* step, const double* y, double weight
    ) noexcept nogil:
        cdef Table table = self.table
        cdef vec* rows = table.data
        cdef vec least = splat(INFINITY), loss
        cdef double lowest = INFINITY, label = y[0]
        cdef bint is_ftl = self.expert == FTL
        cdef int lane
        # Losses are taken less the lowest, so that no likelihood underflows. At the published rate
        # FTL's cannot, and it is spared the pass. The constant gives its short step its own loop.
        if is_ftl and self.learning_rate * self.strength <= LARGEST_EXPONENT:
            self.play_round(FTL, x, label, weight, 0.0)
            return
        for _ in range(table.blocks):
            if is_ftl:
                loss = ftl_loss(rows[POINT_ROW], label)
            else:
                loss = rows[self.loss_row] = self.evaluate(rows, x, y, weight)
            least = lane_min(where_less(splat(0.0), rows[WEIGHT_ROW], loss, splat(INFINITY)), least)
            rows += table.stride
        for lane in range(WIDTH):
            lowest = min(lowest, (<double*> &least)[lane])
        self.play_round(self.expert, x, label, weight, lowest)

    cdef inline void play_round(
        self, ExpertKind expert, const double* x, double y, double weight, double lowest
    ) noexcept nogil:
        """Reweigh and step every expert, given its loss and gradient; then add the newcomer."""
        cdef Table table = self.table
        cdef vec* rows = table.data
        cdef vec* point
        cdef vec* gradient
        cdef vec loss, moved, total = splat(0.0)
        cdef double rate = self.learning_rate * weight, staying, share, scale
        self.handover.slot = cover_next_slot(&self.cover, table)
        cell(table, self.handover.slot, self.handover.row)[0] = 1.0
        for _ in range(table.blocks):
            point, gradient = rows + POINT_ROW, rows + self.gradient_row
            loss = ftl_loss(point[0], y) if expert == FTL else rows[self.loss_row]
            moved = rows[WEIGHT_ROW] = reweighed(
                rows[WEIGHT_ROW],
                likelihood(rate * lane_max(loss - lowest, splat(0.0))),
                rows[START_ROW],
            )
            total += moved * (1.0 - rows[self.handover.row])
            if expert == FTL:
                ftl_step(point, rows + MASS_ROW, y, weight)
            elif expert == OGD:
                ogd_step(
                    point, rows + MASS_ROW, gradient, self.dim, weight, self.strength, self.radius
                )
            elif expert == ONS:
                ons_step(point, gradient, self.dim, self.strength, self.radius, self.work)
            else:
                least_squares_step(point, x, y - self.scores(rows, x), self.dim, weight, self.work)
            rows += table.stride

        # The newcomer gets 1/(t+1) of the weight before the retiring expert's part is dropped.
        cover_advance(&self.cover, &self.table, self.handover.slot)
        staying = lane_sum(total)
        share = (staying + cell(table, self.handover.slot, WEIGHT_ROW)[0]) / (self.cover.round - 1)
        scale = 1.0 / (staying + share)
        rows = table.data
        for _ in range(self.table.blocks):
            rows[WEIGHT_ROW] *= scale
            rows += table.stride
        cell(table, self.handover.slot, WEIGHT_ROW)[0] = share * scale
        cell(table, self.handover.slot, self.handover.row)[0] = 0.0
        self.start_expert(self.handover.slot)

    cdef int list_parts(self, Archive* archive) except -1:
        return archive_experts(
            archive, b"experts", self.table, self.cover.size, WEIGHT_ROW,
            self.n_saved_rows - WEIGHT_ROW,
        )

    cdef bint restored(self) noexcept nogil:
        return rows_are_finite(self.table, 0, self.n_saved_rows) and is_distribution(
            self.table, WEIGHT_ROW, self.cover.size
        )

    cdef double weight_of(self, Py_ssize_t slot) noexcept nogil:
        return cell(self.table, slot, WEIGHT_ROW)[0]

    def points(self):
        """Each expert's point, in the order of `experts`."""
        cdef double[:, ::1] points
        cdef Py_ssize_t slot, j
        with self.lock:
            points = np.empty((self.cover.size, self.dim))
            with nogil:
                for slot in range(self.cover.size):
                    for j in range(self.dim):
                        points[slot, j] = cell(self.table, slot, POINT_ROW + j)[0]
        return np.asarray(points)

    def step(
        self, const double[:] losses not None, const double[:, :] gradients not None, double weight
    ):
        """Play a round of an external loss, from its value and gradient at each of `points`."""
        cdef Py_ssize_t slot, j
        cdef double lowest = INFINITY
        with self.lock:
            if (
                self.loss != EXTERNAL
                or not losses.shape[0] == gradients.shape[0] == self.cover.size
                or gradients.shape[1] != self.dim
            ):
                raise RuntimeError("the model changed while its loss was being evaluated")
            self.reserve(self.cover.round + 1)
            with nogil:
                for slot in range(self.cover.size):
                    lowest = min(lowest, losses[slot])
                    cell(self.table, slot, self.loss_row)[0] = losses[slot]
                    for j in range(self.dim):
                        cell(self.table, slot, self.gradient_row + j)[0] = (
                            weight * gradients[slot, j]
                        )
                self.play_round(self.expert, NULL, 0.0, weight, lowest)
